# `make docs` builds the site. scripts/site_hooks.py adds README.md, CONTRIBUTING.md and the Python reference to docs/.
site_name: gr-risisac
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [scripts/site_hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

# scripts/run_manual.py runs the pages' commands in this order.
nav:
  - First steps:
      - Overview: README.md
      - Installing: install.md
      - Tutorial: tutorial.md
      - The display: display.md
      - Glossary: glossary.md
  - Tasks:
      - Build the horn testbed: horn-testbed.md
      - Measure with an analyser: analyser.md
      - Use an array or other boards: over-the-air.md
      - Calibrate: calibration.md
      - Survey the hardware: survey.md
      - Follow moving targets: follow.md
      - Find directions in measured beams: measured-data.md
      - Bring your own parts: own-parts.md
      - Use ray-traced paths: paths.md
      - Run a study: studies.md
  - The method:
      - The paper's method: method.md
      - The default estimator: fit.md
      - Accuracy: accuracy.md
      - The simulated channel: simulation.md
      - Real signals: signals.md
      - Performance: performance.md
  - Reference:
      - Scene files: scene.md
      - Blocks and messages: blocks.md
      - File formats: formats.md
      - Radios: radios.md
      - Python reference: reference.md
      - Contributing: CONTRIBUTING.md
