/* A controller for OpenFAST that calls ROSCO, and lets the benchmark amend its pitch command at each step.
 *
 * ROSCO is the path of ROSCO's library. The descriptor of a socket to the benchmark is in $BENCHMARK_SOCKET.
 */
#include <dlfcn.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { TIME = 1, PITCH_1 = 41, COLLECTIVE_PITCH = 44, FORE_AFT_ACCELERATION = 52 }; /* in Bladed's interface */

void DISCON(float *swap, int *fail, char *input, char *output, char *message) {
    static void (*rosco)(float *, int *, char *, char *, char *);
    if (!rosco) rosco = dlsym(dlopen(ROSCO, RTLD_NOW | RTLD_LOCAL | RTLD_DEEPBIND), "DISCON");
    rosco(swap, fail, input, output, message);

    int benchmark = atoi(getenv("BENCHMARK_SOCKET"));
    float state[] = {swap[TIME], swap[COLLECTIVE_PITCH], swap[FORE_AFT_ACCELERATION]}, pitch = 0;
    if (send(benchmark, state, sizeof state, 0) < 0 || recv(benchmark, &pitch, sizeof pitch, 0) <= 0) *fail = -1;
    for (int i = PITCH_1; i <= COLLECTIVE_PITCH; i++) swap[i] = pitch;
}
