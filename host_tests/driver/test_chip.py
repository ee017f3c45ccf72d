import pytest

from support import cases


@cases.each_case("driver.chip_cases")
def test_driver(tmp_path, case):
    cases.run(tmp_path, "driver.chip_cases", case)


@pytest.mark.source_only
@cases.each_case("driver.waking_cases")
def test_waking(tmp_path, case):
    cases.run(tmp_path, "driver.waking_cases", case)
