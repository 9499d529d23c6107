# Every target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
OPCUA_SERVER := tests/live/servers/node_modules

.PHONY: demo test test-quick test-oldest lint docs notebooks risk benchmark-packages

demo: $(VENV)/.demo
	$(BIN)/vabo demo

test: $(VENV)/.dev $(OPCUA_SERVER)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
	@command -v chromium >/dev/null || echo "MISSING: chromium, so the browser tests of \
	vabo serve were skipped. On Debian: apt-get install chromium"
	@pkg-config --exists libmodbus || echo "MISSING: libmodbus, so the Modbus tests were \
	skipped. On Debian: apt-get install libmodbus-dev pkg-config"

$(OPCUA_SERVER): tests/live/servers/package.json
	@if command -v npm >/dev/null; then \
	  npm install --prefix $(@D) --no-audit --no-fund --no-package-lock --silent && touch $@; \
	else echo "MISSING: npm, so the OPC UA tests will be skipped."; fi

# The ledger, the model, the solver and `Study`, without the tests that run whole campaigns.
test-quick: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "not slow" \
	  $(addprefix tests/,budget problem models acquisition optim storage study)

# The lower bounds of setup.cfg, in a fresh environment: first those of the package by itself, and
# then those of its extras, which need a later NumPy and SciPy.
COMMA := ,
OLDEST := build/oldest
OLDEST_TORCH ?= 2.4.*
OLDEST_INSTALL := $(OLDEST)/bin/python -m pip install --quiet "torch==$(OLDEST_TORCH)"
OLDEST_TEST := $(OLDEST)/bin/pytest --numprocesses 2 -m "not slow" -W ignore::DeprecationWarning
as_pins = sed -nE '$(1) s/^ +([^ [>]+)[^ >]*>=([0-9.]+).*/\1==\2.*/p' setup.cfg | grep -v '^torch='

test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	$(call as_pins,/^install_requires/$(COMMA)/^$$/) > $(OLDEST)/package.txt
	$(OLDEST_INSTALL) --constraint $(OLDEST)/package.txt --editable . hypothesis pandas pytest-xdist
	$(OLDEST_TEST) $(addprefix tests/,budget problem models optim engine storage)
	$(call as_pins,/extras_require/$(COMMA)$$) > $(OLDEST)/extras.txt
	$(OLDEST_INSTALL) --constraint $(OLDEST)/extras.txt --editable ".[all]" beautifulsoup4 httpx2 psutil
	$(OLDEST_TEST) $(addprefix tests/,ax xopt fmu logs report)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

# They run in a scratch folder, since they write files. One of them is the README's picture.
notebooks: $(VENV)/.dev
	rm -rf build/notebooks && mkdir -p build && cp -r notebooks build/
	$(BIN)/jupyter execute --inplace build/notebooks/*.ipynb
	cp build/notebooks/*.ipynb notebooks/
	cp build/notebooks/vcs.png docs/img/

benchmark-packages: $(VENV)/.benchmarks

$(VENV)/.torch: constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) torch
	touch $@

$(VENV)/.demo: $(VENV)/.torch setup.cfg
	$(INSTALL) --editable ".[vcs]"
	touch $@

# safeopt declares NumPy < 2, which FMPy rules out, but it runs on NumPy 2.
$(VENV)/.dev: $(VENV)/.torch setup.cfg requirements-dev.txt
	$(INSTALL) --editable ".[all]" --requirement requirements-dev.txt
	$(INSTALL) --no-deps safeopt==0.16
	touch $@

$(VENV)/.benchmarks: $(VENV)/.dev requirements-benchmarks.txt
	$(INSTALL) --requirement requirements-benchmarks.txt
	touch $@

# Rewrites the package's coefficients.json. It resumes from build/risk: after a change to the model,
# the search or the plants, delete that first.
risk: $(VENV)/.dev
	$(BIN)/python -m benchmarks risk
