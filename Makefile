PYTHON ?= python3
BIN := .venv/bin
INSTALL := @$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
APT := $(if $(filter 0,$(shell id -u)),,sudo) env DEBIAN_FRONTEND=noninteractive apt-get -qq
INSTALL_SPIN := { $(APT) update && $(APT) install -y --no-install-recommends spin gcc libc6-dev; }

CLUSTER_PORT ?= 7400

.PHONY: demo test test-slow test-compose test-kubernetes bench model lint cluster cluster-down dashboard-picture

demo: .venv/installed
	@$(BIN)/bvc demo

# The tests start Python hundreds of times, and PYTHONDONTWRITEBYTECODE would have each compile bvc anew.
test: .venv/installed-dev
	@$(BIN)/python -m compileall -q geometry protocol node deploy cli
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: .venv/installed-dev
	$(BIN)/pytest -m slow

test-compose: .venv/installed-dev
	$(BIN)/pytest -m compose --durations 0 --durations-min 1

test-kubernetes: .venv/installed-dev
	$(BIN)/pytest -m kubernetes tests/deploy/kubernetes --exitfirst --durations 0 --durations-min 1

bench: .venv/installed-dev
	@OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.bench $(SECTIONS)

model:
	@{ command -v spin && command -v gcc; } >/dev/null || $(INSTALL_SPIN) || \
	  { echo "error: the models need spin and gcc: install them, and run this again" >&2; exit 1; }
	@$(PYTHON) models/check.py $(MODELS)

cluster: .venv/installed
	@test -f compose-cluster/compose.yaml || { rm -rf compose-cluster && \
	  $(BIN)/bvc init compose-cluster --nodes 5 --faults 1 --dim 2 --base-port $(CLUSTER_PORT) >/dev/null; }
	@$(BIN)/bvc compose compose-cluster --byzantine node4=equivocate --up --check

cluster-down: .venv/installed
	@test ! -f compose-cluster/compose.yaml || $(BIN)/bvc compose compose-cluster --remove
	rm -rf compose-cluster

dashboard-picture: .venv/installed-dev
	$(BIN)/python -m tests.deploy.dashboard.picture docs/images/dashboard.png

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/basedpyright

# mkdocstrings lays out signatures with the ruff that it finds on the PATH.
.PHONY: docs
docs: .venv/installed-dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/mkdocs build
	@echo "To read the manual, with search: $(BIN)/python -m http.server --bind 127.0.0.1 --directory site"

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bvc needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	@touch .venv/installed $@
