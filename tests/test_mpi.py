"""Real ranks, under mpiexec."""

import pytest
from support import ROOT, run_python


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_checks_on_ranks(ranks, tmp_path):
    printed = run_python("-m", "mpi4py", ROOT / "tests/on_ranks.py", tmp_path, ranks=ranks)
    assert printed.split() == ["8", "checks"]


def test_the_example_gives_one_answer_on_any_number_of_ranks():
    example = ROOT / "examples/mpi_bratu.py"
    peaks = {run_python("-m", "mpi4py", example, 40, ranks=n).split()[-1] for n in (1, 2, 3)}
    assert len(peaks) == 1
