// Preloaded in place of the kernel's NSM driver. It takes the driver's ioctl, with the driver's limits, and has
// the test answer: it sends the request over the Unix socket $MOCK_NSM, or else /dev/nsm.sock, and returns what comes back.
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>
#include <linux/ioctl.h>

struct message { struct iovec request, response; };

static int fail(int code) { errno = code; return -1; }

int ioctl(int fd, unsigned long command, struct message *message) {
  if (command != _IOWR(0x0A, 0, struct message)) return syscall(SYS_ioctl, fd, command, message);
  if (message->request.iov_len > 0x1000) return fail(EMSGSIZE);
  struct sockaddr_un address = { .sun_family = AF_UNIX };
  strncpy(address.sun_path, getenv("MOCK_NSM") ?: "/dev/nsm.sock", sizeof address.sun_path - 1);
  int peer = socket(AF_UNIX, SOCK_STREAM, 0);
  size_t length = 0;
  if (connect(peer, (struct sockaddr *)&address, sizeof address) == 0 &&
      write(peer, message->request.iov_base, message->request.iov_len) > 0) {
    shutdown(peer, SHUT_WR);
    char *response = message->response.iov_base;
    for (ssize_t got; (got = read(peer, response + length, message->response.iov_len - length)) > 0;) length += got;
  }
  close(peer);
  if (length == 0) return fail(EIO);
  message->response.iov_len = length;
  return 0;
}
