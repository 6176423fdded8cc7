# This file has never been built or run. docs/install.md says how it is meant to be used.

FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends jq
WORKDIR /src
COPY . .
RUN cargo build --profile dist --locked && packaging/licences notices >third-party-notices

FROM debian:bookworm-slim
# Remotes are reached over TLS. A new volume takes its owner and mode from the directory.
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 penstock \
    && useradd --uid 10001 --gid penstock --home-dir /data --no-create-home penstock \
    && install -d -o penstock -g penstock -m 700 /data
COPY --from=build /src/target/dist/penstock /usr/local/bin/
COPY --from=build /src/LICENSE /src/third-party-notices /usr/share/doc/penstock/

USER 10001:10001
ENV PENSTOCK_DATA=/data
VOLUME /data
EXPOSE 9000
# Docker's default seccomp profile blocks io_uring. The node then says so, and falls back to epoll and threads.
ENTRYPOINT ["penstock"]
CMD ["serve", "--listen", "0.0.0.0:9000"]
