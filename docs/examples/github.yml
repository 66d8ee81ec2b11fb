# Runs ./test.sh behind a dish on a car, for three seeds. Copy it to .github/workflows, and set the repository
# variable LEO_NETEM_URL to where you clone leo-netem from.
name: Behind a dish
on: [push, pull_request]

jobs:
  starlink:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - id: cache
        uses: actions/cache@v4
        with:
          path: ~/leo-netem
          key: leo-netem-1
      - name: Build leo-netem
        if: steps.cache.outputs.cache-hit != 'true'
        env:
          URL: ${{ vars.LEO_NETEM_URL }}
        run: cargo install --git "$URL" --locked --no-default-features --root ~/leo-netem leo-netem
      - name: Test
        run: |
          sudo install ~/leo-netem/bin/leo-netem /usr/local/bin/
          sudo leo-netem sweep starlink-driving --seeds 1,2,3 --starts 0s,worst --junit sweep.xml -- ./test.sh
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: sweep
          path: sweep*
