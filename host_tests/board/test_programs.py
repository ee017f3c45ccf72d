"""Other people's libraries, unchanged, on the emulated board after its default boot.

Each test prints the heap that is left (`pytest -s`), for the table in docs/boards.md.
"""

import hashlib
import random
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import microdot
import pytest

from support import library
from support.checkouts import checkout, library_files
from support.dnsmasq import LEASED, start_dnsmasq
from support.firmware_checks import browser
from support.network import BOARD_ADDRESS, HOST_ADDRESS, require
from support.servers import start_broker, start_web_server
from tcpboard.board_port import BoardError
from tcpboard.compiler.cross import compile_text

pytestmark = pytest.mark.timeout(900)

KIB = 1024
ASSETS = 10
SETTLING_MS = 1000  # until the connection of the first page has ended, and given its two buffers back
TLS_IMAGE = "W5500_EVB_PICO"

MICRODOT = {
    f"lib/microdot/{name}.py": Path(microdot.__file__).with_name(f"{name}.py").read_bytes()
    for name in ("__init__", "microdot", "helpers", "websocket")
}


def microdot_for(settings, compiled=False):
    """An ESP32 without PSRAM has too little heap to compile it."""
    if not (compiled or settings.has_scarce_ram):
        return MICRODOT
    return {name[:-2] + "mpy": compile_text(text, name, settings.architecture) for name, text in MICRODOT.items()}


WEB_APP = b"""
import asyncio, gc, hashlib
from microdot import Microdot, send_file
from microdot.websocket import with_websocket

app = Microdot()

@app.get("/")
async def index(request):
    return send_file("/static/index.html")

@app.get("/static/<name>")
async def static(request, name):
    return send_file("/static/" + name)

@app.post("/digest")
async def digest(request):
    return hashlib.sha256(request.body).digest().hex()

@app.get("/shout")
@with_websocket
async def shout(request, websocket):
    while True:
        await websocket.send((await websocket.receive()).upper())

@app.post("/report")
async def report(request):
    print(request.body.decode())
    return ""

async def main(**options):
    server = asyncio.create_task(app.start_server(**options))
    await asyncio.sleep_ms(500)
    print("serving")
    await server
"""

PAGE = """<!doctype html><link rel="icon" href="data:,"><script>var loaded = []</script>%s<script>
onload = async () => {
  const digest = await (await fetch("/digest", { method: "POST", body: "0123456789abcdef".repeat(%d) })).text();
  const websocket = new WebSocket(`ws://${location.host}/shout`), heard = [];
  websocket.onopen = () => websocket.send("one");
  websocket.onmessage = ({ data }) => {
    if (heard.push(data) < 2) websocket.send("two");
    else fetch("/report", { method: "POST", body: [loaded.sort().join(""), digest, ...heard].join(" ") });
  };
};
</script>"""


def site(post_bytes):
    """Each asset is 4 KiB, and makes itself known in its last line."""
    tags = "".join(f'<script src="/static/{number}.js"></script>' for number in range(ASSETS))
    assets = {f"static/{number}.js": f"//{'-' * 4 * KIB}\nloaded.push({number})".encode() for number in range(ASSETS)}
    return assets | {"static/index.html": (PAGE % (tags, post_bytes // 16)).encode(), "web_app.py": WEB_APP}


def digits(size):
    return (b"0123456789" * size)[:size]


def finish(board, what):
    """The stack hid no error of its own."""
    print(f"\n{what}, {board.profile}: free and largest block {board.heap()}")
    board.exec("import tcp")
    assert not board.eval("tcp.counters()").keys() & {"internal_error", "out_of_stack"}


@pytest.mark.parametrize("profile, post_bytes", [("fast", 8 * KIB), ("small", 16 * KIB)])
def test_microdot_serves_chromium_ten_assets_a_post_and_a_websocket(boot, settings, tmp_path, profile, post_bytes):
    post_bytes = 4 * KIB if settings.has_scarce_ram else post_bytes
    board = boot(profile, files=microdot_for(settings) | site(post_bytes), resident=False)  # it needs the heap
    network = board.network
    board.sleep(SETTLING_MS)
    server = board.start("import asyncio, web_app; asyncio.run(web_app.main(port=80))")
    assert server.read_line(300) == "serving"
    network.start(*browser(tmp_path), "--remote-debugging-port=0", f"http://{BOARD_ADDRESS}/")  # so that it stays
    digest = hashlib.sha256(b"0123456789abcdef" * (post_bytes // 16)).hexdigest()
    assert server.read_line(300) == f"0123456789 {digest} ONE TWO", server.interrupt()
    assert server.interrupt() == ""  # where Microdot prints what went wrong
    finish(board, "Microdot")


@pytest.mark.emulated
def test_microdot_takes_its_largest_post_after_bursts_of_requests(boot):
    """select.poll keeps some finished sockets alive. Made amid a burst's garbage, they could split the last block."""
    board = boot("small", files=MICRODOT | site(0))
    server = board.start("import asyncio, web_app; asyncio.run(web_app.main(port=80))")
    assert server.read_line(300) == "serving"
    headers = "".join(f"X-{number}: {'v' * 50}\r\n" for number in range(8))  # about as much as a browser sends

    def ask(request, body=b""):
        with board.connect(80) as peer:
            peer.sendall(f"{request} HTTP/1.1\r\n{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body)
            return peer.makefile("rb").read().partition(b"\r\n\r\n")[2]

    for _ in range(4):
        with ThreadPoolExecutor(6) as pool:
            assert all(pool.map(ask, [f"GET /static/{number}.js" for number in range(6)]))
        assert ask("POST /digest", digits(16 * KIB)).decode() == hashlib.sha256(digits(16 * KIB)).hexdigest()
    assert server.interrupt() == ""


@pytest.mark.emulated
@pytest.mark.parametrize("profile, size", [("fast", 32 * KIB), ("small", 48 * KIB)])
def test_requests_fetches_a_large_body_again_and_again(boot, network, keys, profile, size):
    board = boot(profile, files=library_files("requests"), resident=False)  # it needs the heap
    start_web_server(network, keys)
    board.exec("import hashlib, requests")
    for _ in range(3):
        fetch = f"hashlib.sha256(requests.get('http://host.test/{size}').content).digest()"
        assert board.eval(fetch) == hashlib.sha256(digits(size)).digest()
    finish(board, "requests")


@pytest.mark.emulated
@pytest.mark.parametrize("profile, pixel_bytes, mode", [("fast", 1, "GS8"), ("small", 2, "RGB565")])
def test_a_frame_buffer_of_320_by_240_fits_beside_the_status_page(boot, profile, pixel_bytes, mode):
    board = boot(profile, dnsmasq=["--dhcp-option=option:T1,12"], resident=False)  # it needs the heap
    board.sleep(SETTLING_MS)
    board.exec(f"""
        import framebuf
        screen = framebuf.FrameBuffer(bytearray(320 * 240 * {pixel_bytes}), 320, 240, framebuf.{mode})
        screen.fill(77)
    """)
    for _ in range(3):
        assert 'id="counters"' in board.status_page()
    leases = board.eval("tcp.counters()['dhcp_leases']")
    board.sleep(15_000)
    assert board.eval("tcp.counters()['dhcp_leases']") > leases
    assert board.eval("screen.pixel(319, 239)") == 77
    finish(board, "frame buffer")


def publish(network, topic, message):
    network.run(require("mosquitto_pub", "mosquitto-clients"), "-h", HOST_ADDRESS, "-t", topic, "-m", message)


def subscribe(network, broker, topic):
    """Return a process that prints the topic's next message, and ends."""
    subscriber = network.start(require("mosquitto_sub", "mosquitto-clients"), "-h", HOST_ADDRESS, "-t", topic, "-C", 1)
    broker.expect("Sending SUBACK")
    return subscriber


@pytest.fixture
def tls_profile(settings):
    """On an RP2040, TLS fits only beside `small`."""
    return "small" if settings.chip == "RP2040" or library.PROFILE == "small" else "fast"


@pytest.mark.emulated  # an ESP32 has room for one TLS connection
def test_verified_https_beside_mqtt_over_tls(boot, network, keys, tls_profile):
    files = library_files("umqtt.simple") | {"cert.der": (keys / "cert.der").read_bytes()}
    board = boot(tls_profile, TLS_IMAGE, files, dnsmasq=[f"--host-record=impostor.test,{HOST_ADDRESS}"])
    start_web_server(network, keys)
    broker = start_broker(network, keys)
    subscriber = subscribe(network, broker, "up")
    board.exec(
        """
        import hashlib, requests, socket, ssl
        from umqtt.simple import MQTTClient

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(cafile="cert.der")

        def fetch(host):
            with socket.socket() as plain:
                plain.connect(socket.getaddrinfo(host, 443)[0][-1])
                secure = context.wrap_socket(plain, server_hostname=host)
                secure.write(b"GET /40000 HTTP/1.0\\r\\n\\r\\n")
                while secure.readline() != b"\\r\\n":
                    pass
                digest = hashlib.sha256()
                for _ in range(40):
                    digest.update(secure.read(1000))
                secure.close()
                return digest.digest()

        heard = []
        client = MQTTClient("board", "host.test", ssl=context)
        client.set_callback(lambda topic, message: heard.append(message))
        client.connect()
        client.subscribe("down")
        """
    )
    assert board.eval("fetch('host.test')") == hashlib.sha256(digits(40000)).digest()
    with pytest.raises(BoardError, match="Common Name"):
        board.exec("fetch('impostor.test')")
    assert board.eval("requests.get('https://host.test/2000').content") == digits(2000)
    publish(network, "down", "hello")
    board.exec("client.wait_msg(); client.publish('up', heard[0].upper())")
    assert subscriber.finish() == "HELLO"
    finish(board, "HTTPS beside umqtt over TLS")


def test_microdot_over_tls(boot, network, settings, keys, tls_profile):
    """Compiling Microdot on the board would leave no block for TLS's buffers, so it is compiled here."""
    compiled = microdot_for(settings, compiled=True)
    files = compiled | site(0) | {name: (keys / name).read_bytes() for name in ("cert.der", "key.der")}
    board = boot(tls_profile, TLS_IMAGE, files)
    server = board.start("""
        import asyncio, ssl, web_app
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain("cert.der", "key.der")
        asyncio.run(web_app.main(port=443, ssl=context))
    """)
    assert server.read_line(300) == "serving"
    curl = (
        require("curl", "curl"),
        "-sSf",
        "--cacert",
        keys / "cert.pem",
        "--resolve",
        f"board.test:443:{BOARD_ADDRESS}",
    )
    body = random.Random(1).randbytes(1000).hex()
    try:
        for name in ("static/1.js", "static/2.js"):
            assert network.run(*curl, f"https://board.test/{name}", timeout=200).encode() == files[name]
        reply = network.run(*curl, "--data", body, "https://board.test/digest", timeout=200)
    finally:
        assert server.interrupt() == ""
    assert reply == hashlib.sha256(body.encode()).hexdigest()
    finish(board, "Microdot over TLS")


def test_mqtt_as_publishes_and_subscribes_across_a_pulled_cable(boot, network, keys):
    """It is that project's own demo, range.py, with the broker's address put into its settings."""
    project = checkout("micropython-mqtt")
    settings = (project / "mqtt_local_example.py").read_text().replace("192.168.0.10", HOST_ADDRESS)
    files = {"lib/mqtt_as/__init__.py": (project / "mqtt_as/__init__.py").read_bytes()}
    files |= {"mqtt_local.py": settings.encode(), "demo.py": (project / "mqtt_as/range.py").read_bytes()}
    board = boot(files=files)
    broker = start_broker(network, keys)
    subscriber = subscribe(network, broker, "shed")
    board.stand_in_for_wifi()
    demo = board.start("import demo")
    assert subscriber.finish(300) == "0 repubs: 0 outages: 0"
    publish(network, "foo_topic", "hello")
    await_line(demo, 'Message: "hello"')
    if board.emulated:  # nobody pulls another's cable
        board.control("unplug")
        await_line(demo, "WiFi or broker is down")
        board.control("plug")
        await_line(demo, "We are connected to broker")
        broker.expect(r"Received PUBLISH .* 'shed'")
        assert subscribe(network, broker, "shed").finish(120).endswith("outages: 1")
    demo.interrupt()
    finish(board, "mqtt_as")


def await_line(program, text):
    lines = []
    while len(lines) < 50 and (line := program.read_line(120)) is not None:
        if text in line:
            return
        lines.append(line)
    pytest.fail(f"no {text!r} in {lines}")


def wiznets(path):
    """Return one of WIZnet's examples, with this network's addresses."""
    source = (checkout("RP2040-HAT-MicroPython") / "examples" / path).read_text()
    source = re.sub(r"192\.168\.11?\.20\b", BOARD_ADDRESS, source).replace("httpbin.org", "host.test")
    return re.sub(r"192\.168\.\d+\.\d+|8\.8\.8\.8", HOST_ADDRESS, source)


@pytest.fixture
def start_example(make_board):
    def start(source, files=None):
        """As on a real board, the link comes up a while after the chip's reset."""
        board = make_board(files)
        board.control("unplug")
        program = board.start(source)
        board.sleep(3000)
        board.control("plug")
        return board, program

    return start


@pytest.mark.emulated
def test_wiznets_loopback(start_example, network):
    listener = network.socket()
    listener.bind((HOST_ADDRESS, 5000))
    listener.listen()
    board, program = start_example(wiznets("Loopback/W5x00_Loopback.py"))
    await_line(program, "Loopback client Connect!")
    with listener.accept()[0] as peer:
        peer.sendall(b"hello")
        assert peer.recv(5) == b"hello"
        program.interrupt()
    finish(board, "WIZnet's loopback")


@pytest.mark.emulated
def test_wiznets_http_server(start_example, network):
    board, program = start_example(wiznets("HTTP/HTTP_Server/HTTP_Server.py"))
    curl = require("curl", "curl"), "-sSf", "--retry", 20, "--retry-delay", 1, "--retry-connrefused"
    for state in ("on", "off"):
        assert network.run(*curl, f"http://{BOARD_ADDRESS}/?led={state}").strip().endswith("</html>")
        await_line(program, f"LED {state.upper()}")
    program.interrupt()
    finish(board, "WIZnet's HTTP server")


@pytest.mark.emulated
def test_wiznets_http_client(start_example, network, keys):
    start_dnsmasq(network)
    start_web_server(network, keys)
    theirs = wiznets("HTTP/HTTP_Client/urequests.py").encode()
    board, program = start_example(wiznets("HTTP/HTTP_Client/HTTP_Client.py"), {"urequests.py": theirs})
    await_line(program, "200")
    await_line(program, "0123456789")
    with pytest.raises(BoardError, match="syntax error in JSON"):  # it posts a set, which the server echoes
        program.finish()
    finish(board, "WIZnet's HTTP client")


@pytest.mark.emulated
def test_wiznets_dhcp(start_example, network):
    start_dnsmasq(network)
    board, program = start_example("import network\n" + wiznets("DHCP/dhcp.py"))  # which it forgets
    assert f"IP address : ('{LEASED}', '255.255.255.0'" in program.finish(120)
    finish(board, "WIZnet's DHCP")


@pytest.mark.emulated
def test_wiznets_mqtt_publisher_and_subscriber(start_example, network, keys):
    broker = start_broker(network, keys)
    subscriber = subscribe(network, broker, "hello")
    board, program = start_example(
        wiznets("MQTT/Publish/MQTT_pub.py"), {"umqttsimple.py": library_files("umqtt.simple")["lib/umqtt/simple.py"]}
    )
    assert subscriber.finish(120) == "Hello Pico"
    program.interrupt()
    program = board.start(wiznets("MQTT/Subscribe/MQTT_sub.py"))
    broker.expect("Sending SUBACK to wiz", 120)
    publish(network, "hello", "down")
    await_line(program, "('hello', 'down')")
    program.interrupt()
    finish(board, "WIZnet's MQTT")
