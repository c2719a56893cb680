/* A PBX for the tests: libpri, the QSIG stack of Asterisk, on a D channel that is carried over UDP.
 *
 *     libpri network|user LOCAL_PORT REMOTE_PORT LOSS_PERCENT SEED
 *
 * It reads "1" (a message waits for 2001) or "0" (none does) on standard input, and ends with that.
 * LIBPRI_DEBUG in the environment is a mask of debug output, which Asterisk would show.
 * It prints "up" and "down" as the data link changes, "dropped" for each frame lost on purpose, and
 * "cleared" when a connection has been answered and then released in good order.
 */
#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>

#include <libpri.h>

/* libpri counts the two checksum octets, which the datagrams leave out. */
enum { CHECKSUM = 2, TICK_MS = 10 };

static int line;
static int loss_percent;
/* One for each direction, so that the same frames are lost however the two interleave. */
static unsigned int seed_in, seed_out;

static int is_lost(unsigned int *seed)
{
	int lost = rand_r(seed) % 100 < loss_percent;
	if (lost)
		puts("dropped");
	return lost;
}

static int read_frame(struct pri *pri, void *frame, int size)
{
	(void)pri;
	ssize_t length = recv(line, frame, (size_t)(size - CHECKSUM), MSG_DONTWAIT);
	return length <= 0 || is_lost(&seed_in) ? 0 : (int)length + CHECKSUM;
}

static int write_frame(struct pri *pri, void *frame, int length)
{
	(void)pri;
	if (!is_lost(&seed_out))
		send(line, frame, (size_t)(length - CHECKSUM), 0);
	return length;
}

static int number(const char *text)
{
	return (int)strtol(text, NULL, 10);
}

static int open_line(const char *local, const char *remote)
{
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
	line = socket(AF_INET, SOCK_DGRAM, 0);
	address.sin_port = htons((uint16_t)number(local));
	if (line < 0 || bind(line, (struct sockaddr *)&address, sizeof address) != 0)
		return -1;
	address.sin_port = htons((uint16_t)number(remote));
	return connect(line, (struct sockaddr *)&address, sizeof address);
}

static void on_event(const pri_event *event)
{
	if (event == NULL)
		return;
	if (event->e == PRI_EVENT_DCHAN_UP)
		puts("up");
	else if (event->e == PRI_EVENT_DCHAN_DOWN)
		puts("down");
	else if (event->e == PRI_EVENT_HANGUP_ACK)
		puts("cleared");
}

static void indicate(struct pri *pri, int waiting)
{
	char centre[] = "2900", name[] = "Voicemail", user[] = "2001";
	(waiting ? pri_mwi_activate : pri_mwi_deactivate)(pri, pri_new_call(pri), centre, PRI_UNKNOWN,
							  name, 0, user, PRI_UNKNOWN);
}

int main(int argc, char **argv)
{
	if (argc != 6 || open_line(argv[2], argv[3]) != 0) {
		perror("libpri network|user LOCAL_PORT REMOTE_PORT LOSS_PERCENT SEED");
		return EXIT_FAILURE;
	}
	loss_percent = number(argv[4]);
	seed_in = (unsigned int)number(argv[5]);
	seed_out = ~seed_in;
	setvbuf(stdout, NULL, _IOLBF, 0);

	int side = strcmp(argv[1], "network") == 0 ? PRI_NETWORK : PRI_CPE;
	struct pri *pri = pri_new_cb(line, side, PRI_SWITCH_QSIG, read_frame, write_frame, NULL);
	pri_facility_enable(pri);
	if (getenv("LIBPRI_DEBUG") != NULL)
		pri_set_debug(pri, number(getenv("LIBPRI_DEBUG")));
	for (;;) {
		struct pollfd inputs[] = {{line, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
		char order = 0;
		poll(inputs, 2, TICK_MS);
		if (inputs[0].revents != 0)
			on_event(pri_check_event(pri));
		if (inputs[1].revents != 0) {
			if (read(STDIN_FILENO, &order, 1) != 1)
				return EXIT_SUCCESS;
			indicate(pri, order == '1');
		}
		on_event(pri_schedule_run(pri));
	}
}
