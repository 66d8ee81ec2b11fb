"""`serve PORT` tells each client its address. `tcp|udp HOST PORT PAUSE` asks for that twice, with a pause between."""

import socket
import sys
import threading
import time


def describe(address):
    return f"{address[0].removeprefix('::ffff:')} {address[1]}".encode()


def answer(connection, address):
    while connection.recv(100):
        connection.send(describe(address))


def serve(port):
    datagrams = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    datagrams.bind(("::", port))
    streams = socket.create_server(("::", port), family=socket.AF_INET6, dualstack_ipv6=True)

    def accept():
        while True:
            threading.Thread(target=answer, args=streams.accept(), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    while True:
        address = datagrams.recvfrom(100)[1]
        datagrams.sendto(describe(address), address)


def ask(protocol, host, port, pause_s):
    kind = socket.SOCK_STREAM if protocol == "tcp" else socket.SOCK_DGRAM
    family, *_, address = socket.getaddrinfo(host, port, type=kind)[0]
    client = socket.socket(family, kind)
    client.settimeout(5)
    client.connect(address)
    for wait_s in (0, pause_s):
        time.sleep(wait_s)
        try:
            client.send(b"?")
            print(client.recv(100).decode())
        except OSError as error:
            print(type(error).__name__)


if sys.argv[1] == "serve":
    serve(int(sys.argv[2]))
else:
    ask(sys.argv[1], sys.argv[2], int(sys.argv[3]), float(sys.argv[4]))
