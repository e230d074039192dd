// Packed in place of socat. It starts the real one, /lib/socat, with a Unix socket /dev/vsock-PORT for each vsock
// address, so that no test opens a vsock.
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

int main(int count, char **args) {
  char addresses[2][200], options[100];
  int port;
  if (count != 3) return 2;
  for (int side = 0; side < 2; side++) {
    char *given = args[side + 1];
    if (sscanf(given, "VSOCK-LISTEN:%d%99s", &port, options) == 2)
      snprintf(addresses[side], 200, "UNIX-LISTEN:/dev/vsock-%d%s", port, options);
    else if (sscanf(given, "VSOCK-CONNECT:3:%d", &port) == 1)
      snprintf(addresses[side], 200, "UNIX-CONNECT:/dev/vsock-%d", port);
    else if (sscanf(given, "UNIX-%99s", options) == 1)
      snprintf(addresses[side], 200, "%s", given);
    else
      return 2;
  }
  // In an enclave everything ends with the program.
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  execl("/lib/socat", "socat", addresses[0], addresses[1], NULL);
  return 127;
}
