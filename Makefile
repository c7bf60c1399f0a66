PYTHON ?= python3
BIN := .venv/bin
# A stamp for each extra of pyproject.toml that has been installed.
STAMP := .venv/.installed
KAFKA_JARS := build/kafka

.PHONY: install demo test test-kafka lint bench bench-kafka lock

install: $(STAMP)-dev

$(STAMP)-%: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamfilter needs Python 3.11 or later: try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements.lock --editable '.[$*]'
	touch $@

demo: $(STAMP)-demo
	@exec $(BIN)/streamfilter demo

# The kernels compile once, ahead of the workers. Many tests wait on sockets, so workers outnumber cores.
# Many start a new Python too, which is slow unless it may keep its bytecode.
test test-kafka: export PYTHONDONTWRITEBYTECODE =
test: install
	$(BIN)/python -m tests.warm_kernels
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist worksteal --quiet

# These need Java 17 or later, and Maven. Several wait out a 45 s session, so two run at once.
test-kafka: install $(KAFKA_JARS)
	$(BIN)/python -m tests.warm_kernels
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -m kafka --numprocesses 2 --dist worksteal --quiet tests/kafka

$(KAFKA_JARS): tests/kafka/pom.xml
	rm -rf $@ $@.partial
	mvn --batch-mode --quiet --file $< dependency:copy-dependencies -DoutputDirectory=$(CURDIR)/$@.partial
	mv $@.partial $@

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff check --preview --select SLF001,PLC2701 connectors
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The daemon's rows need mosquitto on the PATH.
bench: install
	@missed=0; for name in filter_speed sampler_accuracy vector_code file_speed daemon_speed; do \
		echo "== $$name"; $(BIN)/python -m benchmarks.$$name || missed=1; done; exit $$missed

bench-kafka: install $(KAFKA_JARS)
	$(BIN)/python -m benchmarks.kafka

# Pins what is installed in .venv. Upgrade there first.
lock:
	{ echo '# Pinned versions, as pip constraints. `make lock` writes this file.'; \
		$(BIN)/pip freeze --exclude-editable; } > requirements.lock
