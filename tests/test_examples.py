"""The examples and the manual's code run, and their own assertions hold. PyTorch's are apart."""

import re
import shutil

import pytest
from support import ROOT, run_python

EXAMPLES = ROOT / "examples"
SCRIPTS = sorted({path.name for path in EXAMPLES.glob("*.py")} - {"mpi_bratu.py", "with_torch.py"})
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


RUNNABLE = [page for page in PAGES if code_of(page) and page.name != "pytorch.md"]


@pytest.mark.parametrize("script", SCRIPTS)
def test_example(script, tmp_path):
    takes_a_size = script in ("deblur.py", "denoise.py", "mesh.py", "skyrmions.py", "soap_film.py")
    arguments = [64] if takes_a_size else []
    assert run_python(EXAMPLES / script, *arguments, cwd=tmp_path, env={"MPLBACKEND": "agg"})


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_code_of_a_page(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    run_python("-W", "error", "page.py", cwd=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


CLIENTS = """
import numpy as np, pytest, scipy, cgfast, c_client, cython_client

status, x, f, evaluations = c_client.solve({"gtol": 1e-9})
assert status == 0 and f < 1e-15 and 20 < evaluations < 100 and np.allclose(x, 1)
assert c_client.solve({"maxfev": 5})[::3] == (cgfast.Status.MAXFEV, 5)
with pytest.raises(TypeError, match="Did you mean 'gtol'"):
    c_client.solve({"gtoll": 1})
with pytest.raises(TypeError, match="history"):
    c_client.solve({"history": True})

starts = np.random.default_rng(0).uniform(-3, 3, (20, 5))
starts[7, 0] = np.nan
rows = starts.copy()
assert cython_client.solve_rows(rows) == 1
assert np.allclose(np.delete(rows, 7, axis=0), range(5))
exported = scipy.LowLevelCallable.from_cython(cython_client, "chain")
for fun in (exported, cython_client.__pyx_capi__["chain"]):
    assert np.array_equal(cgfast.minimize(fun, starts[8], (), "cg", True, gtol=1e-9).x, rows[8])

status, x, f = c_client.solve_within("auto", (-np.inf, 0), (0.5, np.inf))
assert status == 0 and x[0] == 0.5 and np.allclose([x[1], f], 0.25)
for method, low in [("auto", (2, 0)), ("auto", (0, np.nan)), ("conic", (0, 0))]:
    with pytest.raises(ValueError, match="bounds"):
        c_client.solve_within(method, low, (1, 1))

low = np.random.default_rng(1).uniform(-1, 4, (5, 5))
low[1], low[2], low[3, 4] = 1.5, -np.inf, np.nan
rows = starts[:5].copy()
assert cython_client.solve_rows_above(rows, low) == 1 and np.array_equal(rows[3], starts[3])
for row in (0, 1, 2, 4):
    assert np.allclose(rows[row], np.maximum(range(5), low[row]))
    bounds = scipy.optimize.Bounds(low[row])
    single = cgfast.minimize(exported, starts[row], (), "cg", True, bounds=bounds, gtol=1e-9)
    assert np.array_equal(single.x, rows[row])
"""


def test_c_and_cython_clients_build_against_the_installed_package(tmp_path):
    shutil.copytree(EXAMPLES / "extensions", tmp_path, dirs_exist_ok=True)
    run_python("setup.py", "build_ext", "--inplace", cwd=tmp_path)
    run_python("-c", CLIENTS, cwd=tmp_path)
