# Brings up the network and serves a status page in the background. Replace it with your own program.
import tcp_status

import tcp

nic = tcp.start(wait=0)
status_page = tcp_status.serve(nic)  # status_page.close() frees port 80
