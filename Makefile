# Every target sets up what it needs. docs/tools.md describes them.
PYTHON ?= python3
BIN := .venv/bin
# The tool alone, and with all that the tests need.
TOOL := .venv/tool-installed
VENV := .venv/installed
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
PROFILE_OPTION = $(if $(PROFILE),--profile "$(PROFILE)")
RESIDENT_OPTION = $(if $(RESIDENT),$(if $(filter 0,$(RESIDENT)),--no-resident,--resident))
# One more than there are cores, since many tests wait.
WORKERS = -n $$(($$(nproc) + 1)) --dist worksteal

.PHONY: demo test test-quick lint build flash bench test-board package.json .venv

demo: $(TOOL)
	$(BIN)/tcpboard demo

test: lint
	TCP_PROFILE=source $(BIN)/pytest $(WORKERS)
	TCP_PROFILE=fast SEEDS=25 $(BIN)/pytest $(WORKERS) --ignore host_tests/board
	TCP_PROFILE=small SEEDS=25 $(BIN)/pytest $(WORKERS) --ignore host_tests/board

test-quick: $(VENV)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	TCP_PROFILE=source $(BIN)/pytest $(WORKERS) $(addprefix host_tests/,scripted ip services driver unit)

lint: $(VENV)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/mypy --config-file mypy-device.ini

build: $(TOOL)
	$(BIN)/tcpboard build $(if $(BOARD),--board "$(BOARD)") $(PROFILE_OPTION)

flash: $(TOOL)
	$(BIN)/tcpboard flash $(if $(PORT),--port "$(PORT)") $(if $(BOARD),--board "$(BOARD)") $(PROFILE_OPTION) $(RESIDENT_OPTION)

package.json: $(TOOL)
	$(BIN)/python -m tcpboard.mip_package

NEED_FIRMWARE = $(if $(RP2040_FIRMWARE),,$(error Set RP2040_FIRMWARE to the RPI_PICO v1.28.0 image from https://micropython.org/download/RPI_PICO/))

bench: $(VENV)
	$(NEED_FIRMWARE)
	$(BIN)/tcpboard bench --firmware "$(RP2040_FIRMWARE)" $(if $(LWIP_FIRMWARE),--lwip-firmware "$(LWIP_FIRMWARE)")

test-board: $(VENV)
	$(if $(PORT),$(if $(BOARD),,$(error With PORT, name the board too, as in BOARD=esp32)),$(NEED_FIRMWARE))
	TEST_PORT="$(PORT)" TEST_BOARD="$(BOARD)" TEST_INTERFACE="$(INTERFACE)" \
	TCP_PROFILE=$(or $(PROFILE),fast) TCP_RESIDENT=$(RESIDENT) RP2040_FIRMWARE="$(RP2040_FIRMWARE)" LWIP_FIRMWARE="$(LWIP_FIRMWARE)" $(BIN)/pytest host_tests/board $(if $(SMOKE),-m smoke)

.venv: $(VENV)

$(TOOL): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or later is needed. Install it, or name it: make PYTHON=python3.12"; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv || \
		{ echo "Python's venv module is missing. On Debian or Ubuntu: sudo apt install python3-venv"; exit 1; }
	$(PIP_INSTALL) --editable .
	@touch $@

$(VENV): $(TOOL)
	$(PIP_INSTALL) --editable '.[dev]'
	$(PIP_INSTALL) --upgrade --target .venv/stubs \
		$$($(BIN)/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["dependency-groups"]["stubs"])')
	@touch $@

-include host_tests/*.mk
