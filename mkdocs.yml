site_name: crcdsl
strict: true
theme:
  name: material
  font: false
  features: [navigation.footer]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_bases: false
            inherited_members: true
            separate_signature: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - Getting started:
      - install.md
      - Tutorial: tutorial.md
      - capture-recapture.md
      - which-method.md
  - How-to guides:
      - Prepare the lists: [own-files.md, checks.md, linkage.md, messy-lists.md, review.md, inventory.md]
      - Estimate: [estimate.md, selection.md, estimators.md, missing.md, covariates.md, reporting.md]
      - Use other data:
          - one-list.md
          - hidden-counts.md
          - survey-analysis.md
          - key-populations.md
          - consensus.md
      - Share and automate: [sharing.md, warehouse.md, spark.md, scheduled-job.md, recipes.md]
  - Reference:
      - reference/commands.md
      - reference/study-file.md
      - reference/input.md
      - reference/formulas.md
      - reference/linkage-details.md
      - reference/estimator-options.md
      - reference/methods.md
      - reference/surveys.md
      - reference/report.md
      - reference/results.md
      - reference/api.md
      - reference/peers.md
  - Evidence:
      - calibration.md
      - speed.md
      - studies/hiv-children-2010.md
      - studies/hiv-children-2012.md
      - studies/meningococcal-2000.md
      - studies/aids-2004-2006.md
  - reference/glossary.md
  - reference/references.md
  - changelog.md
  - architecture.md
