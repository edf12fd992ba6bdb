site_name: napari-tv
site_description: Total-variation image restoration for napari and for scripts
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
exclude_docs: "*.py"
validation: {anchors: warn, omitted_files: warn}
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [docs/defaults.py]
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - A first restoration: index.md
  - Walk-throughs: walk-throughs.md
  - Which tool: choosing.md
  - Tasks: [denoising.md, time.md, deblurring.md, deconvolution.md, optics.md, inpainting.md, stripes.md, mri.md, study.md]
  - Measuring after restoration: measuring.md
  - Beyond the viewer: [scripting.md, operators.md, recipes.md, command-line.md, large-data.md, clusters.md, migrating.md]
  - Reference: [limits.md, upgrading.md, api.md, architecture.md, development.md]
  - Measurements:
      - results/denoising.md
      - results/trust.md
      - results/weights.md
      - results/kinds.md
      - results/unforeseen.md
      - results/series.md
      - results/motion.md
      - results/deblurring.md
      - results/blind.md
      - results/deconvolution.md
      - results/uncertainty.md
      - results/measuring.md
      - results/inpainting.md
      - results/stripes.md
      - results/patterns.md
      - results/mri.md
      - results/scans.md
      - results/scanner.md
      - results/large.md
      - results/viewer.md
      - results/forecast.md
      - results/papers.md
