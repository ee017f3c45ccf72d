MINUTES ?= 30

.PHONY: fuzz
fuzz: $(VENV)
	PYTHONPATH=host_tests $(BIN)/python -m fuzz.campaign $(MINUTES)
