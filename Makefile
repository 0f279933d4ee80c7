PYTHON ?= python3
ARGS ?= -m T_d=20,40 K=4,10
BIN := .venv/bin

.PHONY: run test test-cluster lint bench docs site

run: .venv/installed
	$(BIN)/python -m pipeline $(ARGS)

# A third process keeps two cores busy while a test waits for Ray. Threads in BLAS would only compete.
test: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=3 --dist=loadfile \
		--no-loadscope-reorder

# As root. In these namespaces nothing has a way out, and every process ends with pytest.
test-cluster: .venv/installed
	unshare --net --mount --pid --fork --kill-child --mount-proc \
		$(BIN)/python -m pytest tests/cluster/cases.py --durations=0 -k '$(CASE)'

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/installed
	$(BIN)/python -m benchmarks

docs: .venv/installed
	$(BIN)/python tests/helpers/doc_tables.py

# A warning, such as one about a broken link, fails the build. Only a fresh build checks every page.
site: .venv/installed
	rm -rf outputs/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs outputs/site
	@echo "Open outputs/site/index.html in a browser."

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --prefer-binary \
		--editable '.[dev]'
	touch $@
