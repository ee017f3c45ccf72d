import pytest

from support import cases


@pytest.mark.source_only
@cases.each_case("faults.program_cases")
def test_program(tmp_path, case):
    cases.run(tmp_path, "faults.program_cases", case)
