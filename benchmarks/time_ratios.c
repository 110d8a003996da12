/* p and T from h and s, directly and by the three iterations of Kretzschmar et al. (2000).
 *
 * Including the export lets the compiler inline it, and share the work between the properties of one state.
 * Every iteration is Newton's method with exact slopes, and stops at the paper's tolerances on h and s.
 */
#include "region.c"

#define MOST_STEPS 30

typedef struct { double p, T, steps; } State;

static double clamp(double x, double low, double high) { return x < low ? low : x > high ? high : x; }
static double h_tolerance(double s) { return REGION == 2 && s >= 5850 ? 32 : 80; }
static double s_tolerance(double s) { return REGION == 2 && s >= 5850 ? 0.04 : 0.1; }

/* The paper names no starting values. These are one state for each of three bands of entropy. */
static State start(double s)
{
    if (REGION == 1) return (State){30e6, 450, 0};
    return s < 5850 ? (State){50e6, 850, 0} : s < 7000 ? (State){5e6, 700, 0} : (State){5e4, 650, 0};
}

/* Vapour is nearly linear in ln p. */
static double moved(double p, double step)
{
    return clamp(REGION == 1 ? p + step : p * exp(clamp(step / p, -3, 1)), 611, 1e8);
}

static State direct(double h, double s)
{
    const double p = kernel_p_hs_(h, s);
    return (State){p, kernel_T_ph_(p, h), 0};
}

static State in_p_and_T(double h, double s)
{
    State x = start(s);
    while (++x.steps < MOST_STEPS) {
        const double dh = h - kernel_h_Tp_(x.T, x.p), ds = s - kernel_s_Tp_(x.T, x.p);
        if (fabs(dh) < h_tolerance(s) && fabs(ds) < s_tolerance(s)) break;
        const double dp = (dh - x.T * ds) / kernel_v_Tp_(x.T, x.p);
        const double dT = x.T * (ds + kernel_dv_dT_Tp_(x.T, x.p) * dp) / kernel_cp_Tp_(x.T, x.p);
        x.p = moved(x.p, dp);
        x.T = clamp(x.T + dT, 273.15, REGION == 1 ? 623.15 : 1073.15);
    }
    return x;
}

static State along_h(double h, double s)
{
    State x = start(s);
    while (++x.steps < MOST_STEPS) {
        x.T = kernel_T_ph_(x.p, h);
        const double ds = s - kernel_s_Tp_(x.T, x.p);
        if (fabs(ds) < s_tolerance(s)) break;
        x.p = moved(x.p, -x.T * ds / kernel_v_Tp_(x.T, x.p));
    }
    return x;
}

static State along_s(double h, double s)
{
    State x = start(s);
    while (++x.steps < MOST_STEPS) {
        x.T = kernel_T_ps_(x.p, s);
        const double dh = h - kernel_h_Tp_(x.T, x.p);
        if (fabs(dh) < h_tolerance(s)) break;
        x.p = moved(x.p, dh / kernel_v_Tp_(x.T, x.p));
    }
    return x;
}

#define BATCH(method) \
    void method##_n(size_t n, const double *h, const double *s, State *out) \
    { for (size_t i = 0; i < n; i++) out[i] = method(h[i], s[i]); }

BATCH(direct)
BATCH(in_p_and_T)
BATCH(along_h)
BATCH(along_s)
