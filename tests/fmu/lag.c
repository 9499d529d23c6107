/* A first-order lag, tau * x' = gain * u - x, as an FMU with both interfaces. Build with -DFMI=2 or 3.
 * While u > 5 and time > 1, it misbehaves in the way that `fault` selects. The last four faults
 * hold always: a loop that feeds x back after a dead time, a model that takes only short steps, and
 * under FMI 2 a count of time events and a state event, both in `copies`. */
#include <math.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#if FMI == 2
#include "fmi2Functions.h"
#else
#include "fmi3Functions.h"
#endif

enum { TIME, X, DER_X, U, GAIN, TAU, Y, PID, FAULT, COPIES, NEGATE, LABEL, LABEL_LENGTH, PAIR, COUNT };
enum { NONE, CRASH, HANG, ERROR, DISCARD, TERMINATE, NOT_A_NUMBER, LITTER, EXIT, BLOW_UP, DEAD_TIME, SHORT_STEPS, TICKS, SWITCH };
enum { KEPT = 1 << 15 };
enum { STATUS_OK = 0, STATUS_DISCARD = 2, STATUS_ERROR = 3 };

typedef struct {
    double v[COUNT], times[KEPT], states[KEPT]; /* those of the completed steps */
    int last;
#if FMI == 2
    int takes_inputs;
    fmi2CallbackLogger log;
#else
    fmi3LogMessageCallback log;
#endif
} Model;

static Model *create(void) {
    /* Like OpenModelica's FMUs, it survives only so many instantiations in one process. */
    static int instantiations;
    if (++instantiations > 250) abort();
    Model *m = calloc(1, sizeof(Model));
    m->v[U] = m->v[TAU] = m->v[COPIES] = 1;
    m->v[GAIN] = 2;
    return m;
}

static int fault(Model *m) { return m->v[U] > 5 && m->v[TIME] > 1 ? (int)m->v[FAULT] : NONE; }

static void complete(Model *m) {
    if (m->last + 1 < KEPT) m->last++;
    m->times[m->last] = m->v[TIME];
    m->states[m->last] = m->v[X];
}

/* As in an exported model, the delay knows only the completed steps and the present. */
static double delayed(Model *m) {
    double then = m->v[TIME] - 0.05, t = m->v[TIME], x = m->v[X];
    if (then <= 0) return 0;
    int i = m->last;
    for (; m->times[i] > then; i--) t = m->times[i], x = m->states[i];
    return m->states[i] + (x - m->states[i]) * (then - m->times[i]) / (t - m->times[i]);
}

static int misbehave(Model *m) {
    if (m->v[FAULT] == SHORT_STEPS && m->v[TIME] > m->times[m->last] + 0.01) return STATUS_DISCARD;
    switch (fault(m)) {
    case CRASH: printf("the pump has seized"); raise(SIGSEGV); break;
    case HANG: puts("iterating"); for (;;) sleep(1);
    case EXIT: exit(7);
    case DISCARD: return STATUS_DISCARD;
    case LITTER:
        for (int i = 0; i < 100; i++) puts("a line of chatter on the standard output");
        fclose(fopen("litter.txt", "w"));
        break;
    case ERROR:
#if FMI == 2
        m->log(NULL, "lag", fmi2Error, "error", "pressure is %d bar", 99);
#else
        m->log(NULL, fmi3Error, "error", "pressure is 99 bar");
#endif
        return STATUS_ERROR;
    }
    return STATUS_OK;
}

static double get(Model *m, unsigned reference) {
    double *v = m->v;
    switch (reference) {
    case DER_X:
        if (v[FAULT] == DEAD_TIME) return v[GAIN] * (v[U] - delayed(m));
        return fault(m) == BLOW_UP ? v[X] * v[X] * v[X] : (v[GAIN] * v[U] - v[X]) / v[TAU];
    case Y: return fault(m) == NOT_A_NUMBER ? NAN : v[X] * v[COPIES] * (v[NEGATE] ? -1 : 1);
    case PID: return getpid();
    default: return v[reference];
    }
}

static int step(Model *m, double time, double size) {
    double *v = m->v, target = v[GAIN] * v[U];
    if (fabs(time - v[TIME]) > 1e-9) return STATUS_ERROR;
    v[X] = target + (v[X] - target) * exp(-size / v[TAU]);
    v[TIME] = time + size;
    return misbehave(m);
}

#define M ((Model *)c)
#define EACH(statement) { for (size_t i = 0; i < n; i++) statement; return STATUS_OK; }

#if FMI == 2

/* As the standard says, an input cannot be set before initialization mode. */
#define ACCESS(T) \
    fmi2Status fmi2Get##T(fmi2Component c, const unsigned r[], size_t n, fmi2##T v[]) EACH(v[i] = get(M, r[i])) \
    fmi2Status fmi2Set##T(fmi2Component c, const unsigned r[], size_t n, const fmi2##T v[]) \
        EACH(if (r[i] == U && !M->takes_inputs) return fmi2Error; else M->v[r[i]] = v[i])
ACCESS(Real) ACCESS(Integer) ACCESS(Boolean)
fmi2Status fmi2SetString(fmi2Component c, const unsigned r[], size_t n, const fmi2String v[]) EACH(M->v[LABEL_LENGTH] = strlen(v[i]))

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Model *m = create();
    m->log = callbacks->logger;
    return m;
}
void fmi2FreeInstance(fmi2Component c) { free(c); }
fmi2Status fmi2SetupExperiment(fmi2Component c, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    M->v[TIME] = start;
    return fmi2OK;
}
fmi2Status fmi2EnterInitializationMode(fmi2Component c) { M->takes_inputs = 1; return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }

fmi2Status fmi2DoStep(fmi2Component c, double time, double size, fmi2Boolean final) {
    int status = step(M, time, size);
    return fault(M) == TERMINATE ? fmi2Discard : status;
}
fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    *value = fault(M) == TERMINATE;
    return fmi2OK;
}
fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, double *value) {
    *value = M->v[TIME];
    return fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    double *v = M->v;
    memset(info, 0, sizeof *info);
    if (v[FAULT] == SWITCH) v[COPIES] = 1 + (v[TIME] > 1);
    if (v[FAULT] == TICKS) {
        v[COPIES] += v[TIME] >= v[COPIES] * 0.1;
        info->nextEventTimeDefined = 1;
        info->nextEventTime = v[COPIES] * 0.1;
    }
    return fmi2OK;
}
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event, fmi2Boolean *end) {
    complete(M);
    *event = 0;
    *end = fault(M) == TERMINATE;
    return fmi2OK;
}
fmi2Status fmi2SetTime(fmi2Component c, double time) { M->v[TIME] = time; return fmi2OK; }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const double x[], size_t n) EACH(M->v[X] = x[i])
fmi2Status fmi2GetContinuousStates(fmi2Component c, double x[], size_t n) EACH(x[i] = M->v[X])
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, double x[], size_t n) EACH(x[i] = 1)
fmi2Status fmi2GetEventIndicators(fmi2Component c, double z[], size_t n) EACH(z[i] = M->v[TIME] - 1)
fmi2Status fmi2GetDerivatives(fmi2Component c, double dx[], size_t n) { dx[0] = get(M, DER_X); return misbehave(M); }

#else

#define GET(T) fmi3Status fmi3Get##T(fmi3Instance c, const unsigned r[], size_t n, fmi3##T v[], size_t count) \
    EACH(if (r[i] == PAIR) { *v++ = M->v[X]; *v++ = M->v[U]; } else *v++ = get(M, r[i]))
#define SET(T) fmi3Status fmi3Set##T(fmi3Instance c, const unsigned r[], size_t n, const fmi3##T v[], size_t count) \
    EACH(M->v[r[i]] = v[i])
GET(Float64) GET(Int32) GET(Boolean) SET(Float64) SET(Int32) SET(Int64) SET(Boolean)
fmi3Status fmi3SetString(fmi3Instance c, const unsigned r[], size_t n, const fmi3String v[], size_t count) EACH(M->v[LABEL_LENGTH] = strlen(v[i]))

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, bool visible,
                                          bool logging, fmi3InstanceEnvironment environment, fmi3LogMessageCallback log) {
    Model *m = create();
    m->log = log;
    return m;
}
fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool visible,
                                         bool logging, bool events, bool early, const unsigned required[], size_t n,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback log,
                                         fmi3IntermediateUpdateCallback update) {
    return fmi3InstantiateModelExchange(name, token, resources, visible, logging, environment, log);
}
void fmi3FreeInstance(fmi3Instance c) { free(c); }
fmi3Status fmi3EnterInitializationMode(fmi3Instance c, bool has_tolerance, double tolerance, double start, bool has_stop, double stop) {
    M->v[TIME] = start;
    return fmi3OK;
}
fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return fmi3OK; }
fmi3Status fmi3Terminate(fmi3Instance c) { return fmi3OK; }

fmi3Status fmi3DoStep(fmi3Instance c, double time, double size, bool final, bool *event, bool *end, bool *early, double *reached) {
    int status = step(M, time, size);
    *event = *early = false;
    *end = fault(M) == TERMINATE;
    *reached = M->v[TIME];
    return status;
}

fmi3Status fmi3EnterEventMode(fmi3Instance c) { return fmi3OK; }
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) { return fmi3OK; }
fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, bool *again, bool *end, bool *nominals, bool *values, bool *has_next, double *next) {
    *again = *end = *nominals = *values = *has_next = false;
    return fmi3OK;
}
fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, bool final, bool *event, bool *end) {
    complete(M);
    *event = false;
    *end = fault(M) == TERMINATE;
    return fmi3OK;
}
fmi3Status fmi3SetTime(fmi3Instance c, double time) { M->v[TIME] = time; return fmi3OK; }
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const double x[], size_t n) EACH(M->v[X] = x[i])
fmi3Status fmi3GetContinuousStates(fmi3Instance c, double x[], size_t n) EACH(x[i] = M->v[X])
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, double x[], size_t n) EACH(x[i] = 1)
fmi3Status fmi3GetEventIndicators(fmi3Instance c, double z[], size_t n) { return fmi3OK; }
fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, double dx[], size_t n) { dx[0] = get(M, DER_X); return misbehave(M); }

#endif
