format: jb-book
root: book/intro
parts:
  - caption: The method
    chapters:
      - file: book/primer
      - file: book/idea
      - file: book/data
      - file: book/methods
  - caption: The replication
    chapters:
      - file: book/table1
      - file: book/masks
      - file: book/travel
      - file: book/vaccine
      - file: book/scorecard
  - caption: How far to trust it
    chapters:
      - file: book/factors
      - file: book/inference
      - file: book/averages
      - file: book/coverage
      - file: book/calibrated
      - file: book/sensitivity
  - caption: Why it works
    chapters:
      - file: book/algebra
      - file: book/theory
      - file: book/proof
      - file: book/rate
      - file: book/simulations
  - caption: On your own data
    chapters:
      - file: book/landscape
      - file: book/own_panel
      - file: book/driving
      - file: book/diagnostics
      - file: book/extensions
  - caption: Reference
    chapters:
      - file: book/glossary
      - file: book/notation
      - file: book/cheatsheet
      - file: book/files
      - file: book/api
      - file: book/interval
      - file: book/limits
      - file: book/upgrading
      - file: book/speed
      - file: data/README
      - file: book/running
      - file: book/instructors
      - file: book/references
