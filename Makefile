PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test notebooks lint docs lowest replicate bench

run: $(VENV)/installed
	$(BIN)/zlbest run us

test: $(VENV)/installed
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

notebooks: $(VENV)/installed
	$(BIN)/pytest -q --numprocesses 2 -m notebooks

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

lowest:
	$(PYTHON) .ci/lowest.py

replicate: $(VENV)/installed
	for paper in as2013 acs2018 rt2014 hns2015 dennis2017 dcgw2016 eggertsson2021; do \
		$(BIN)/zlbest replicate $$paper || exit; done

bench: $(VENV)/installed
	$(BIN)/python benchmarks/against_peers.py
	$(BIN)/python benchmarks/global_estimation.py evaluation
	$(BIN)/python benchmarks/global_solver.py
	$(BIN)/python benchmarks/medium_scale.py
	$(BIN)/python benchmarks/million_particles.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/start_up.py

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "zlbest needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
