"""phew, tinyweb, microCoAPy and micropython-modbus, as source, on the emulated board after its default boot.

Each test prints the heap that is left (`pytest -s`), for the table in docs/boards.md.
"""

import socket
import struct

import pytest

from support.checkouts import library_files, package_files
from support.network import BOARD_ADDRESS, HOST_ADDRESS

pytestmark = pytest.mark.timeout(900)

PAGE = b"0123456789" * 500

PHEW = """
from phew import server
server.add_route("/page", lambda request: "0123456789" * 500)
server.add_route("/echo", lambda request: request.form["word"], methods=["POST"])
print("serving")
server.run(port=8080)
"""

TINYWEB = """
import tinyweb
app = tinyweb.webserver()

@app.route("/page")
async def page(request, response):
    await response.start_html()
    await response.send("0123456789" * 500)

@app.route("/echo", methods=["POST"], save_headers=["Content-Length", "Content-Type"])
async def echo(request, response):
    form = await request.read_parse_form_data()
    await response.start_html()
    await response.send(form["word"])

print("serving")
app.run(host="0.0.0.0", port=8080)
"""


def finish(board, what):
    print(f"\n{what}, {board.profile}: free and largest block {board.heap()}")
    assert not board.eval("__import__('tcp').counters()").keys() & {"internal_error", "out_of_stack"}


def serve(board, source):
    server = board.start(source)
    assert server.read_line(300) == "serving"
    board.sleep(1000)
    return server


@pytest.mark.parametrize("name, source", [("phew", PHEW), ("tinyweb", TINYWEB)], ids=["phew", "tinyweb"])
def test_a_web_server_gives_a_page_and_takes_a_form(boot, name, source):
    board = boot(files=package_files(name, name) | library_files("logging"))
    server = serve(board, source)
    form = "POST /echo HTTP/1.0\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: 7\r\n\r\nword=hi"
    for request, body in [("GET /page HTTP/1.0\r\n\r\n", PAGE), (form, b"hi")] * 2:
        with board.connect(8080) as peer:
            peer.sendall(request.encode())
            assert peer.makefile("rb").read().partition(b"\r\n\r\n")[2] == body
    assert "Traceback" not in server.interrupt()
    finish(board, name)


def test_microcoapy_answers_and_asks(boot, network):
    board = boot(files=package_files("microCoAPy", "microcoapy"))
    server = serve(
        board,
        f"""
        import microcoapy
        coap = microcoapy.Coap()
        coap.debug = False
        def answer(packet, address, port):
            coap.sendResponse(address, port, packet.messageid, "21.5", 0x45, 0, packet.token)
            coap.get("{HOST_ADDRESS}", port, "clock")
        coap.addIncomingRequestCallback("heat", answer)
        coap.responseCallback = lambda packet, sender: print(bytes(packet.payload).decode())
        coap.start()
        print("serving")
        while True:
            coap.poll(1000)
        """,
    )
    with network.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
        peer.sendto(b"\x41\1\0\7T\xb4heat", (BOARD_ADDRESS, 5683))  # a GET with the id 7 and a token
        reply, request = peer.recv(999), peer.recv(999)
        assert reply.startswith(b"\x61\x45\0\7T") and reply.endswith(b"\xff21.5") and b"clock" in request
        peer.sendto(b"\x60\x45" + request[2:4] + b"\xffnoon", (BOARD_ADDRESS, 5683))
    assert server.read_line() == "noon"
    server.interrupt()
    finish(board, "microCoAPy")


def test_modbus_serves_its_registers(boot):
    board = boot(files=package_files("micropython-modbus", "umodbus"))
    server = serve(
        board,
        f"""
        from umodbus.tcp import ModbusTCP
        device = ModbusTCP()
        device.bind(local_ip="{BOARD_ADDRESS}", local_port=502)
        device.setup_registers(registers={{"HREGS": {{"level": {{"register": 93, "len": 1, "val": 19}}}}}})
        print("serving")
        while True:
            device.process()
        """,
    )
    read, write = struct.pack("!BHH", 3, 93, 1), struct.pack("!BHH", 6, 93, 44)
    for request, reply in (read, b"\3\2\0\x13"), (write, write), (read, b"\3\2\0\x2c"):
        with board.connect(502) as master:
            master.sendall(struct.pack("!3HB", 1, 0, 1 + len(request), 1) + request)
            assert master.makefile("rb").read(7 + len(reply))[7:] == reply
    server.interrupt()
    finish(board, "modbus")
