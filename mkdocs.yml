site_name: pymc_alloc
site_dir: build/site
theme: readthedocs
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Parameters share entries, and their types are in the text.
            docstring_options: {warnings: false}
            show_source: false
            show_bases: false
markdown_extensions: [tables, fenced_code]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Start here: [choosing.md, results.md, warnings.md]
  - Worked tasks: [latent-classes.md, segmentation.md]
  - Tasks: [auto.md, tables.md, wide.md, regression.md, distributions.md, subjects.md, series.md, pymc.md, scikit-learn.md]
  - The model: [families.md, defaults.md, method.md, glossary.md]
  - Evidence: [quality.md, performance.md, validation.md]
  - Reference: [interface.md, signatures.md]
  - architecture.md
