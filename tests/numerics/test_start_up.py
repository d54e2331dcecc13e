"""What a script loads and compiles, on its first run and on later ones."""

import json
import os
import subprocess
import sys
import textwrap

import pytest
from numba.core import sigutils

import qlstop
from qlstop import _public
from qlstop.numerics import precompile

PRICE = """
    import qlstop
    model = qlstop.BlackScholes(100, 0.2, 0.05, 0.1, assets=2)
    contract = qlstop.Contract(qlstop.Call(100, on="max"), qlstop.Bermudan.evenly(1, 3))
    result = qlstop.price(model, contract, train_paths=4_000, paths=4_000, threads=2)
"""


def run_alone(*parts, **environment):
    script = "".join(map(textwrap.dedent, ("import json, sys\n", *parts)))
    command = [sys.executable, "-W", "error", "-c", script]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def priced():
    exec(textwrap.dedent(PRICE), found := {})
    return found["result"]


def test_type_checkers_see_the_names_that_are_imported_on_demand():
    assert qlstop.__all__ == sorted(_public.__all__)
    assert all(getattr(qlstop, name) is getattr(_public, name) for name in qlstop.__all__)


def test_a_shared_kernel_has_the_types_that_a_fit_calls_it_with():
    priced()
    assert len(precompile._shared) > 10
    for shared in precompile._shared:
        compiled = getattr(sys.modules[shared.function.__module__], shared.function.__name__)
        assert sigutils.normalize_signature(shared.signature)[0] in compiled.signatures, compiled


def test_a_later_run_loads_no_compiler_and_no_library_that_it_does_not_use():
    priced()
    loaded = run_alone("import qlstop_quantlib\n", PRICE, "print(json.dumps(list(sys.modules)))")
    unwanted = "numba.np.arraymath scipy.linalg pydantic rich pandas filelock qlstop.report.page"
    unwanted += " qlstop.models.rates.gaussian qlstop.features.rates qlstop_quantlib._rates.reader"
    assert not set(unwanted.split()) & set(loaded)


def test_a_policy_file_opens_before_its_classes_are_imported(tmp_path):
    model = qlstop.Hybrid(qlstop.BlackScholes(100, 0.2, 0.03), qlstop.HullWhite(0.03, 0.1, 0.01))
    note = qlstop.Note(qlstop.Bermudan.evenly(1, 2), by="issuer", coupon=2)
    qlstop.fit(model, note, train_paths=2_000).save(file := tmp_path / "policy.json")
    script = f"import qlstop; print(json.dumps(repr(qlstop.load_policy({str(file)!r}).model)))"
    assert run_alone(script) == repr(model)


WATCHED = """
    import gc, os
    from numba.core import event
    with event.install_recorder("numba:compile") as compiled:
"""
REPORT = """
    names = {each.data["dispatcher"].py_func.__name__ for _, each in compiled.buffer}
    from qlstop.numerics.precompile import _shared
    ahead = [each.function.__name__ for each in _shared if each.function.__name__ not in names]
    try:
        has_children = bool(os.waitpid(-1, os.WNOHANG))
    except ChildProcessError:
        has_children = False
    print(json.dumps([result.price, ahead, has_children, gc.isenabled()]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It waits for any child.")
@pytest.mark.parametrize("executable", [sys.executable, "/nowhere/python"], ids=["own", "lost"])
def test_a_first_run_has_the_same_price_with_or_without_helpers(tmp_path, executable):
    inside = textwrap.indent(textwrap.dedent(PRICE), "    ")
    script = f"sys.executable = {executable!r}\n", textwrap.dedent(WATCHED) + inside, REPORT
    price, ahead, has_children, collects = run_alone(*script, NUMBA_CACHE_DIR=str(tmp_path))
    assert price == priced().price
    assert bool(ahead) == (executable == sys.executable)
    assert collects
    assert not has_children
