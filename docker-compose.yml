# The testbed: a bootstrap node, seven more nodes with fixed ids, and peers that --scale multiplies.
# Ids 1 to 8 have the predictions of the paper's example. docs/testing.md is the guide.
#
#   docker compose up --build -d
#   docker compose exec node2 laslinctl send 8 hello
#   docker compose exec node8 laslinctl recv --count 1
#
# `--profile nat` adds three hosts behind two NAT routers.

x-settings: &settings
  LASLIN_BOOTSTRAP: bootstrap
  LASLIN_PREDICTION_REFRESH: 1s
  LASLIN_SHORTCUTS: ${TESTBED_SHORTCUTS:-4}

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-tun: &tun
  file: deploy/testbed.yml
  service: "${TESTBED_TUN:-off}"

x-container: &container
  <<: *confined
  image: ${TESTBED_IMAGE:-laslin-testbed}
  # Docker answers for running containers. For any other name, fail soon and ask no one outside.
  dns: 127.0.0.1
  dns_search: .
  dns_opt: ["timeout:1", "attempts:1"]

x-node: &node
  <<: *container
  extends: *tun
  # The bootstrap service builds the image for all.
  pull_policy: never
  depends_on: [bootstrap]

# A router or a cable. It can change only the network of its own container, or of its router.
x-equipment: &equipment
  <<: *container
  profiles: [nat]
  image: ${TESTBED_IMAGE:-laslin-testbed}-nat
  cap_add: [NET_ADMIN]
  stop_signal: SIGKILL

x-behind-nat: &behind-nat
  <<: *confined
  extends: *tun
  profiles: [nat]
  image: ${TESTBED_IMAGE:-laslin-testbed}
  pull_policy: never
  # It starts again until its cable is in.
  command: [sh, -c, "test -e /sys/class/net/lan && exec laslind"]
  restart: on-failure

services:
  bootstrap:
    <<: *container
    extends: *tun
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

  # The home router builds the image for all routers and cables.
  home:
    <<: *equipment
    build:
      context: .
      dockerfile: deploy/nat/Dockerfile
      target: ${TESTBED_TARGET:-source}
    command: /router.sh cone
    sysctls: {net.ipv4.ip_forward: 1}
  office:
    <<: *equipment
    pull_policy: never
    command: /router.sh ${TESTBED_NAT:-cone}
    sysctls: {net.ipv4.ip_forward: 1}
    depends_on: [home]
  laptop-cable:
    <<: *equipment
    pull_policy: never
    command: /cable.sh 10
    pid: service:home
    depends_on: [home]
  laptop:
    <<: *behind-nat
    network_mode: service:laptop-cable
    depends_on: [bootstrap, laptop-cable]
    environment: {<<: *settings, LASLIN_ID: 0}
  nas-cable:
    <<: *equipment
    pull_policy: never
    command: /cable.sh 11
    pid: service:home
    depends_on: [home]
  nas:
    <<: *behind-nat
    network_mode: service:nas-cable
    depends_on: [bootstrap, nas-cable]
    environment: {<<: *settings, LASLIN_ID: 10}
  desktop-cable:
    <<: *equipment
    pull_policy: never
    command: /cable.sh 12
    pid: service:office
    depends_on: [office]
  desktop:
    <<: *behind-nat
    network_mode: service:desktop-cable
    depends_on: [bootstrap, desktop-cable]
    environment: {<<: *settings, LASLIN_ID: 11}

networks:
  default:
    internal: true
