# What TESTBED_TUN adds to each node of docker-compose.yml.
services:
  "off":
    user: "7420:7420"
  "on":
    # Docker gives capabilities to root alone, and this root cannot enter the image's data directory.
    user: "0:0"
    cap_add: [NET_ADMIN]
    devices: [/dev/net/tun]
    sysctls:
      net.ipv6.conf.default.disable_ipv6: 0
    volumes: [/data]
    environment:
      LASLIN_DATA_DIR: /data/laslin
      LASLIN_TUN: "true"
      LASLIN_TUN_ALLOW: "*"
