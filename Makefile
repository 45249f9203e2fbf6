BIN := .venv/bin

.PHONY: demo setup dev test lint docs gui bench soak accuracy clean

demo: setup
	@$(BIN)/risisac run --sweeps 10 --seed 1

# Always asked, because a time stamp cannot tell that .venv was moved or broken. A sound one is left alone.
setup:
	@sh scripts/setup.sh

dev: setup
	@sh scripts/setup.sh dev

test: dev
	$(BIN)/python -m pytest -q -n 2 $(ARGS)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	if $(BIN)/python -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then $(BIN)/lint-imports --no-cache --no-logo; \
	else echo "import-linter needs Python 3.11, so the layers were not checked"; fi
	$(BIN)/python scripts/check_private_imports.py

docs: setup
	@sh scripts/setup.sh docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "To read and search it: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site"

gui: setup
	@$(BIN)/risisac grc --run flowgraphs/live_display.grc -- $(ARGS)

bench: dev
	@status=0; for part in speed fit_speed study; do $(BIN)/python benchmarks/$$part.py || status=1; done; exit $$status

soak: dev
	@$(BIN)/python benchmarks/soak.py $(ARGS)

accuracy: dev
	@$(BIN)/python benchmarks/accuracy.py $(ARGS)

clean:
	rm -rf .venv build dist
