from hypothesis import given
from hypothesis import strategies as st

from daemon.tables.answers import ImportAnswers


@given(st.text(st.characters(exclude_categories=["Cs"])))
def test_a_mapping_file_keeps_any_header(header):
    written = ImportAnswers({"orders.due": header}, [header], {header: "min"}, {header: "done"})
    read = ImportAnswers()
    read.add_file(written.as_file())
    assert read == written
