.PHONY: simulate long-run

# make simulate SEEDS=5000 [FIRST_SEED=1] [TRACE=1]
simulate: $(VENV)
	SEEDS="$(SEEDS)" FIRST_SEED="$(FIRST_SEED)" TRACE="$(TRACE)" $(BIN)/pytest -q host_tests/simulation/test_seeds.py -k 'not same_frames'

long-run: $(VENV)
	STREAM_MIB=4200 $(BIN)/pytest -q -s host_tests/simulation/test_endurance.py::test_one_long_stream
