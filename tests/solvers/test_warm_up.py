import subprocess
import sys

SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from solvers.assembly import warm_up
from solvers.flow import warm_up as warm_up_flow
from tests.daemon.engine.test_invariants import test_plans_stay_sound
from tests.daemon.shops.test_flow import test_plans_stay_sound_and_a_restart_keeps_the_stock as flow
import functools, solvers.flow
from solvers.lines import warm_up as warm_up_lines
from tests.daemon.shops.test_lines import test_usual_orders_change_nothing_and_a_surge_replans as lines

def compiled():
    modules = [module for name, module in sys.modules.items() if name.startswith("solvers.")]
    kernels = {f for module in modules for f in vars(module).values() if isinstance(f, Dispatcher)}
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

warm_up()
warm_up_flow()
warm_up_lines()
solvers.flow.solve = functools.partial(solvers.flow.solve, parameters=solvers.flow.Parameters(exact_size_limit=0))
before = compiled()
test_plans_stay_sound.hypothesis.inner_test(seed=5, window=6, calendar=True, cv=0.3)
flow.hypothesis.inner_test(seed=5, window=25, progress="assumed")
lines("subsets"), lines("balanced")
print(len(before) > 5, [name for name, _ in compiled() - before])
"""


def test_nothing_is_left_to_compile_once_events_come(pytestconfig):
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert result.stdout.strip() == "True []", result.stderr
