# Every target sets up its own environment in .venv. RESULTS=folder writes the figures elsewhere.
PYTHON ?= python3
VENV ?= .venv
RESULTS ?= results
BIN := $(VENV)/bin

FIGURES := fig1 fig2 fig3 fig4
CONFIGS := $(basename $(notdir $(wildcard configs/*.yaml)))

# Keep an environment only if it works and its Python is new enough. Otherwise check PYTHON, and only then make one.
# One of our own that an old Python left is removed first.
NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
define environment
@$(1)/bin/python $(NEW_ENOUGH) && test -x $(1)/bin/pip || { \
	$(PYTHON) $(NEW_ENOUGH) || { \
		echo "mlattractor needs Python 3.11 or later, but $(PYTHON) is $$($(PYTHON) --version 2>/dev/null || echo older or missing)." \
			"Name a newer one, as in: make PYTHON=python3.12" >&2; \
		exit 1; \
	}; \
	case $(1) in .venv*) $(1)/bin/python $(NEW_ENOUGH) || rm -rf $(1);; esac; \
	$(PYTHON) -m venv $(1); \
}
endef

.PHONY: figures claims beyond test test-slow test-oldest lint docs bench $(CONFIGS)
.NOTPARALLEL:

figures: $(FIGURES)
claims: tls_vs_n henon_bias steps unknown_noise process_noise ikeda ring
beyond: full_logistic full_ricker full_vs_n full_henon lorenz

$(CONFIGS): $(VENV)/.ready
	$(BIN)/mlattractor run configs/$@.yaml --out $(RESULTS)/$@.npz
	$(BIN)/mlattractor plot $(RESULTS)/$@.npz

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not slow"

# The rest of the tests: whole fits, statistical studies and the manual's examples.
test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist loadgroup -m slow

# All the tests, on the lowest version of each dependency. pyarrow is held back too, as its newest needs NumPy 2.
test-oldest:
	$(call environment,.venv-oldest)
	sed -n '/^dependencies/,/^]/p; /^cluster/p' pyproject.toml | grep -o '[a-z-]*\(\[[a-z]*\]\)*>=[0-9.]*' \
		| sed 's/\[.*\]//; s/>=/==/' > .venv-oldest/lowest.txt
	grep -o 'pyarrow>=[0-9.]*' pyproject.toml | sed 's/>=/==/' >> .venv-oldest/lowest.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/lowest.txt --editable '.[dev]'
	.venv-oldest/bin/pytest -q -n 2 --dist loadgroup

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tests/project/import_circles.py

# The manual as a site, in build/docs/. Any warning fails the build.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs
	@echo "Open build/docs/index.html"

bench: $(VENV)/.bench .venv-particles/.ready .venv-pypomp/.ready .venv-numpyro/.ready
	$(BIN)/python -m tests.benchmarks $(ONLY)

.venv-particles/.ready:
	$(call environment,.venv-particles)
	.venv-particles/bin/pip install --quiet 'particles==0.4' 'numpy<2'
	touch $@

.venv-pypomp/.ready:
	$(call environment,.venv-pypomp)
	.venv-pypomp/bin/pip install --quiet 'pypomp==1.1.0'
	touch $@

.venv-numpyro/.ready:
	$(call environment,.venv-numpyro)
	.venv-numpyro/bin/pip install --quiet numpyro
	touch $@

$(VENV)/.ready: pyproject.toml
	$(call environment,$(VENV))
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: $(VENV)/.ready
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
