name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  linux:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        include: [{python: "3.11", qt: pyqt6}, {python: "3.13", qt: pyside6}, {python: "3.14", qt: pyqt6}]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "${{ matrix.python }}"}
      - run: .ci/run
        env: {QT: "${{ matrix.qt }}"}
  desktop:
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.13"}
      - uses: pyvista/setup-headless-display-action@v4  # OpenGL for a real viewer
      - run: python -m pip install ".[all,test]"
      - run: python -m pytest
