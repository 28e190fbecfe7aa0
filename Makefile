# Every target sets up its own environment in .venv. RESULTS=folder writes the figures elsewhere.
PYTHON ?= python3
VENV ?= .venv
RESULTS ?= results
BIN := $(VENV)/bin

FIGURES := fig1 fig2 fig3 fig4
CONFIGS := $(basename $(notdir $(wildcard configs/*.yaml)))

.PHONY: figures claims beyond test test-oldest lint bench $(CONFIGS)
.NOTPARALLEL:

figures: $(FIGURES)
claims: tls_vs_n henon_bias steps unknown_noise process_noise ikeda ring
beyond: full_logistic full_ricker full_vs_n full_henon

$(CONFIGS): $(VENV)/.ready
	$(BIN)/mlattractor run configs/$@.yaml --out $(RESULTS)/$@.npz
	$(BIN)/mlattractor plot $(RESULTS)/$@.npz

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadgroup

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	sed -n '/^dependencies/,/^]/p; /^cluster/p' pyproject.toml | grep -o '[a-z-]*\(\[[a-z]*\]\)*>=[0-9.]*' \
		| sed 's/\[.*\]//; s/>=/==/' > .venv-oldest/lowest.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/lowest.txt --editable '.[dev]'
	.venv-oldest/bin/pytest -q -n 2 --dist loadgroup

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.bench .venv-particles/.ready
	$(BIN)/python -m tests.benchmarks $(ONLY)

.venv-particles/.ready:
	$(PYTHON) -m venv .venv-particles
	.venv-particles/bin/pip install --quiet 'particles==0.4' 'numpy<2'
	touch $@

$(VENV)/.ready: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.ready
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
