# Save as .gitlab-ci.yml in a repository that has fleet.toml at its top.
# The runner needs xmgw, and must reach the gateway. See docs/guides/fleet-files.md.
# Set the variables XMGW_URL, XMGW_PLAN_TOKEN (masked) and XMGW_APPLY_TOKEN (masked and protected).
stages: [test, plan, apply]

workflow:
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH

test:
  stage: test
  script:
    - xmgw check . --junit reports/check.xml
    - xmgw test . --junit reports/test.xml
  artifacts:
    when: always
    reports:
      junit: reports/*.xml

plan:
  stage: plan
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  script:
    - XMGW_TOKEN="$XMGW_PLAN_TOKEN" xmgw plan . --markdown > plan.md
  artifacts:
    expose_as: Fleet plan
    paths: [plan.md]

apply:
  stage: apply
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  environment: plant
  resource_group: plant
  dependencies: []  # another job's files would make the tree unclean
  script:
    - XMGW_TOKEN="$XMGW_APPLY_TOKEN" xmgw apply .
