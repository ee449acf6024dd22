PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test check check-page env pin schemas

demo: env
	@$(BIN)/replan demo $(ARGS)

test: env
	$(BIN)/pytest --numprocesses=2 --dist=worksteal $(ARGS)

check: env
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs Node.js. Pass ARGS=--write to format.
check-page:
	cd daemon/web && npx --yes @biomejs/biome@2.6.11 check --error-on-warnings $(ARGS)

env: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("replan needs Python 3.11 or later: make PYTHON=python3.11")'
	@echo "Installing the pinned packages into $(VENV) ..."
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/python -m pip install --quiet --requirement requirements.txt
	@$(BIN)/python -m pip install --quiet --no-deps --editable .
	@touch $@

schemas: env
	$(BIN)/replan schema --output docs/schemas

# Needs uv. Pass ARGS=--upgrade to move to the newest versions.
pin:
	uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 --no-header --no-annotate --quiet --output-file requirements.txt $(ARGS)
