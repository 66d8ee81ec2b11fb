# An unchanged app behind a dish, and its unchanged server on the ground. Put your own images in `app` and `server`.
services:
  app:
    image: ${APP_IMAGE:-docker.io/library/busybox}
    command: [busybox, sh, -c, "busybox wget -q -O - http://server:8080/ && busybox ping -c 5 server"]
    network_mode: service:dish
    volumes: ["./resolv.conf:/etc/resolv.conf:ro"]
    depends_on:
      dish: { condition: service_healthy }
      server: { condition: service_started }

  server:
    image: ${SERVER_IMAGE:-docker.io/library/busybox}
    command: [busybox, sh, -c, "echo hello from the ground >/tmp/index.html && busybox httpd -f -p 8080 -h /tmp"]

  # The emulated network. Its gateway leads to the other services, by their names.
  lab:
    image: ${LEO_IMAGE:-leo-netem}
    command:
      - sh
      - -ec
      - |
        rm -f /shared/dish.pid
        leo-netem up starlink-home --gateway
        until [ -s /shared/dish.pid ]; do sleep 0.1; done
        leo-netem attach --pid "$$(cat /shared/dish.pid)"
        exec sleep infinity
    stop_signal: SIGKILL
    cap_add: [NET_ADMIN, SYS_ADMIN]
    devices: [/dev/net/tun]
    # Podman spells the second one unmask=/proc/sys.
    security_opt: [apparmor=unconfined, "${WRITABLE_SYSCTLS:-systempaths=unconfined}"]
    volumes: [shared:/shared]
    healthcheck: { test: [CMD, leo-netem, status], interval: 1s, retries: 30 }

  # It holds the network namespace that the app shares, whose only link is the dish.
  dish:
    image: ${LEO_IMAGE:-leo-netem}
    command: [sh, -ec, "echo $$$$ >/shared/dish.pid; exec sleep infinity"]
    network_mode: none
    pid: service:lab
    stop_signal: SIGKILL
    volumes: [shared:/shared]
    healthcheck: { test: [CMD, test, -e, /sys/class/net/dish0], interval: 1s, retries: 30 }
    depends_on:
      lab: { condition: service_healthy }

volumes:
  shared:
