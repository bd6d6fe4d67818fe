# Save as .github/workflows/fleet.yml in a repository that has fleet.toml at its top.
# The runner needs xmgw, and must reach the gateway. See docs/guides/fleet-files.md.
name: Fleet

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

env:
  XMGW_URL: ${{ vars.XMGW_URL }}

jobs:
  test:
    runs-on: self-hosted
    steps:
      - uses: actions/checkout@v4
      - run: xmgw check . --junit reports/check.xml
      - run: xmgw test . --junit reports/test.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: reports
          path: reports

  plan:
    if: github.event_name == 'pull_request'
    needs: test
    runs-on: self-hosted
    steps:
      - uses: actions/checkout@v4
      - run: xmgw plan . --markdown >> "$GITHUB_STEP_SUMMARY"
        env:
          XMGW_TOKEN: ${{ secrets.XMGW_PLAN_TOKEN }}

  apply:
    if: github.event_name == 'push'
    needs: test
    runs-on: self-hosted
    # Keep the token in this environment, and let only the main branch use it.
    environment: plant
    concurrency: plant
    steps:
      - uses: actions/checkout@v4
      - run: xmgw apply .
        env:
          XMGW_TOKEN: ${{ secrets.XMGW_APPLY_TOKEN }}
