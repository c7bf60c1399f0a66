PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test lint bench lock

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamfilter needs Python 3.11 or later: try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[dev]'
	touch $@

demo: install
	@exec $(BIN)/streamfilter demo

# The kernels compile once, ahead of the workers. Many tests wait on sockets, so workers outnumber cores.
test: install
	$(BIN)/python -m tests.warm_kernels
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 4 --dist worksteal --quiet

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The daemon's rows need mosquitto on the PATH.
bench: install
	@missed=0; for name in filter_speed sampler_accuracy vector_code daemon_speed; do \
		echo "== $$name"; $(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

# Pins what is installed in .venv. Upgrade there first.
lock:
	{ echo '# Pinned versions, as pip constraints. `make lock` writes this file.'; \
		$(BIN)/pip freeze --exclude-editable; } > requirements.lock
