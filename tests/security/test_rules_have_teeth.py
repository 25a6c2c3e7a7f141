"""Takes each check of the protocol's rules out of a copy of the source, and sees a test fail."""

import shutil
import sys
import tomllib

import pytest

from tests.tools import ROOT, run

MUTANTS = tomllib.loads((ROOT / "tests/security/mutants.toml").read_text())


@pytest.mark.parametrize("mutant", MUTANTS)
def test_each_mutant_names_one_place_in_the_source(mutant):
    file, check, _, _ = MUTANTS[mutant].values()
    assert (ROOT / "ironwood_iot" / file).read_text().count(check) == 1


@pytest.mark.slow
@pytest.mark.parametrize("mutant", MUTANTS)
def test_removing_a_check_makes_a_test_fail(tmp_path, mutant):
    file, check, replacement, test = MUTANTS[mutant].values()
    for folder in ("ironwood_iot", "tests", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    source = tmp_path / "ironwood_iot" / file
    source.write_text(source.read_text().replace(check, replacement))
    done = run(sys.executable, "-m", "pytest", "-x", "-q", f"tests/{test}", cwd=tmp_path, status=1)
    assert "1 failed" in done.stdout
    assert "SyntaxError" not in done.stdout
