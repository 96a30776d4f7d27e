# The routers and cables of the testbed's `nat` profile. As in deploy/Dockerfile, the target `prebuilt`
# takes what deploy/prebuilt.sh has copied from the host, and pulls nothing.

ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM scratch AS prebuilt
COPY deploy/bin/nat/ /
COPY deploy/nat/router.sh deploy/nat/cable.sh /

FROM ${RUNTIME_IMAGE} AS source
RUN apt-get update \
    && apt-get install -y --no-install-recommends iproute2 nftables \
    && rm -rf /var/lib/apt/lists
COPY deploy/nat/router.sh deploy/nat/cable.sh /
