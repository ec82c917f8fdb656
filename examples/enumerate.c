/* A solver for `robustbench run --command`: a selection under scenarios, by depth-first search.
 *
 *     cc -O2 -o enumerate examples/enumerate.c
 *     robustbench run --command 'enumerate=./enumerate {instance}'
 *
 * It keeps no clock, since robustbench stops it at the limit and keeps what it has printed.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int size, count, scenarios, *chosen;
static double *costs, *least, best = INFINITY;

static void fail(const char *message) {
    fprintf(stderr, "%s\n", message);
    exit(1);
}

/* The text after a key. This is enough for robustbench's own files; a JSON library is safer. */
static char *after(char *text, const char *key) {
    char *found = strstr(text, key);
    if (!found) fail("this program needs a selection under scenarios");
    return found + strlen(key);
}

static double next_number(char **text) {
    *text += strspn(*text, "[], ");
    return strtod(*text, text);
}

static char *read_file(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) fail("cannot open the instance");
    fseek(file, 0, SEEK_END);
    size_t length = (size_t)ftell(file);
    rewind(file);
    char *text = calloc(length + 1, 1);
    if (!text || fread(text, 1, length, file) != length) fail("cannot read the instance");
    fclose(file);
    return text;
}

/* No solution below this node costs less: each open place takes the cheapest item that is left. */
static double bound(const double *totals, int item, int taken) {
    double worst = -INFINITY;
    for (int s = 0; s < scenarios; s++) {
        double total = totals[s] + (taken < count ? (count - taken) * least[s * size + item] : 0);
        if (total > worst) worst = total;
    }
    return worst;
}

/* `totals` holds each scenario's cost so far, and has room behind it for the deeper levels. */
static void search(double *totals, int first, int taken) {
    if (taken == count) {
        if (bound(totals, first, taken) >= best) return;
        best = bound(totals, first, taken);
        printf("solution");
        for (int k = 0; k < count; k++) printf(" %d", chosen[k]);
        printf("\n");
        fflush(stdout); /* A line counts from when it arrives. */
        return;
    }
    double *next = totals + scenarios;
    for (int item = first; item + count - taken <= size; item++) {
        if (bound(totals, item, taken) >= best) return;
        for (int s = 0; s < scenarios; s++) next[s] = totals[s] + costs[s * size + item];
        chosen[taken] = item;
        search(next, item + 1, taken + 1);
    }
}

int main(int argc, char **argv) {
    if (argc != 2) fail("usage: enumerate INSTANCE.json");
    char *text = read_file(argv[1]);
    if (strstr(text, "\n  \"rules\":")) fail("this program takes no side rules");
    char *problem = after(text, "\n  \"problem\": {\"kind\": \"selection\"");
    char *set = after(text, "\n  \"uncertainty\": {\"kind\": \"scenarios\"");
    size = atoi(after(problem, "\"size\":"));
    count = atoi(after(problem, "\"count\":"));

    char *cost = after(set, "\"costs\":"), *constant = after(set, "\"constants\":");
    scenarios = 1;
    for (char *c = constant; *c != ']'; c++) scenarios += *c == ',';
    costs = malloc(sizeof(double) * scenarios * size);
    least = malloc(sizeof(double) * scenarios * size);
    chosen = malloc(sizeof(int) * (count + 1));
    double *totals = malloc(sizeof(double) * scenarios * (count + 1));
    if (!costs || !least || !chosen || !totals) fail("out of memory");
    for (int s = 0; s < scenarios; s++) {
        totals[s] = next_number(&constant);
        for (int item = 0; item < size; item++) costs[s * size + item] = next_number(&cost);
        double cheapest = INFINITY;
        for (int item = size - 1; item >= 0; item--) {
            if (costs[s * size + item] < cheapest) cheapest = costs[s * size + item];
            least[s * size + item] = cheapest;
        }
    }

    printf("bound %.17g\n", bound(totals, 0, 0));
    search(totals, 0, 0);
    printf("optimal\n");
    return 0;
}
