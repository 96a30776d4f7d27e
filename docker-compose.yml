# The testbed: a bootstrap node, seven more nodes with fixed ids, and peers that --scale multiplies.
# Ids 1 to 8 have the predictions of the paper's example. docs/testing.md is the guide.
#
#   docker compose up --build -d
#   docker compose exec node2 laslinctl send 8 hello
#   docker compose exec node8 laslinctl recv --count 1

x-settings: &settings
  LASLIN_BOOTSTRAP: /dns4/bootstrap/tcp/7420
  LASLIN_PREDICTION_REFRESH: 1s
  LASLIN_SHORTCUTS: ${TESTBED_SHORTCUTS:-4}

x-container: &container
  image: ${TESTBED_IMAGE:-laslin-testbed}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker answers for running containers. For any other name, fail soon and ask no one outside.
  dns: 127.0.0.1
  dns_search: .
  dns_opt: ["timeout:1", "attempts:1"]

x-node: &node
  <<: *container
  # The bootstrap service builds the image for all.
  pull_policy: never
  depends_on: [bootstrap]

services:
  bootstrap:
    <<: *container
    build:
      context: .
      dockerfile: deploy/Dockerfile
      target: ${TESTBED_TARGET:-source}
    command: laslind --id 1 --prediction ${TESTBED_PREDICTION:-1} --planner --plan-every 2s
    environment:
      <<: *settings
      LASLIN_BOOTSTRAP: ""
  node2:
    <<: *node
    command: laslind --id 2 --prediction ${TESTBED_PREDICTION:-3}
    environment: *settings
  node3:
    <<: *node
    command: laslind --id 3 --prediction ${TESTBED_PREDICTION:-3}
    environment: *settings
  node4:
    <<: *node
    command: laslind --id 4 --prediction ${TESTBED_PREDICTION:-1}
    environment: *settings
  node5:
    <<: *node
    command: laslind --id 5 --prediction ${TESTBED_PREDICTION:-3}
    environment: *settings
  node6:
    <<: *node
    command: laslind --id 6 --prediction ${TESTBED_PREDICTION:-2}
    environment: *settings
  node7:
    <<: *node
    command: laslind --id 7 --prediction ${TESTBED_PREDICTION:-3}
    environment: *settings
  node8:
    <<: *node
    command: laslind --id 8 --prediction ${TESTBED_PREDICTION:-2}
    environment: *settings
  # Each peer derives its id from its own key, and draws a prediction from 1 to 7 out of its
  # container's random host name.
  peer:
    <<: *node
    command:
      - sh
      - -c
      - exec laslind --prediction "$${1:-$$((0x$$HOSTNAME % 7 + 1))}"
      - peer
      - ${TESTBED_PREDICTION:-}
    environment: *settings

networks:
  default:
    internal: true
