# Every target makes the virtual environment and installs what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PY := $(BIN)/python

.PHONY: run test lint pytest nbval lab site paper outputs
.PRECIOUS: $(VENV)/.installed-%

run: $(VENV)/.installed-notebooks
	$(PY) tools/execute.py

test: pytest nbval lint

lint: $(VENV)/.installed-test
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

pytest: $(VENV)/.installed-test
	$(PY) -m pytest

# Its own cache of compiled code: two processes that fill one at once can corrupt it.
nbval: export NUMBA_CACHE_DIR = $(CURDIR)/build/numba
nbval: $(VENV)/.installed-test
	$(PY) -m pytest --nbval-lax --nbval-current-env --nbval-cell-timeout 600 notebooks

# On localhost, with its token. --allow-root is for containers, which often have no other user.
lab: $(VENV)/.installed-notebooks
	$(PY) -m jupyterlab --ip 127.0.0.1 --allow-root $(LAB_FLAGS) notebooks/00-index.ipynb

site: $(VENV)/.installed-site
	$(PY) -m sphinx -q -W -c docs . build/site
	@echo "Open build/site/index.html"

paper: $(VENV)/.installed-notebooks
	$(PY) tools/execute.py --paper build/paper

# Renews the outputs that are committed with the notebooks.
outputs: $(VENV)/.installed-notebooks
	$(PY) tools/execute.py --commit

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-%: pyproject.toml $(VENV)/pyvenv.cfg
	$(PY) -m pip install --quiet --editable ".[$*]"
	@$(PY) -c "open('$@', 'w')"
