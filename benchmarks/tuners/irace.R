# Runs irace, which asks for each run on its standard output and reads the answer from its input.
# usage: Rscript irace.R RUNS SEED INSTANCES CUTOFF CAPPING      A cutoff of 0 means that the total is no time.
library(irace)
given <- as.numeric(commandArgs(trailingOnly = TRUE))
answers <- file("stdin", "r")

say <- function(words, configuration) {
    values <- Filter(Negate(is.na), as.list(configuration))
    cat("\n", words, paste0(names(values), "=", values), "\n")
    flush(stdout())
}

ask <- function(experiment, scenario) {
    bound <- if (is.null(experiment$bound) || is.na(experiment$bound)) 0 else experiment$bound
    say(c("@run", experiment$instance, experiment$seed, bound), experiment$configuration)
    total <- as.numeric(readLines(answers, 1))
    if (bound > 0) list(cost = total, time = total) else list(cost = total)
}

scenario <- list(targetRunner = ask, maxExperiments = given[1], seed = given[2], instances = seq_len(given[3]) - 1,
                 configurationsFile = "default.txt", logFile = "")
if (given[4] > 0) scenario <- c(scenario, testType = "t-test")
if (given[5] > 0) scenario <- c(scenario, capping = TRUE, boundMax = given[4], boundPar = 10, boundDigits = 1)
parameters <- readParameters("space.txt")

# irace refuses a budget that is too small for its own number of iterations, so that is lowered until it fits.
for (iterations in c(0, 8:1)) {
    elites <- tryCatch(irace(c(scenario, nbIterations = iterations), parameters), error = function(error) {
        if (grepl("Insufficient budget", conditionMessage(error))) NULL else stop(error)
    })
    if (!is.null(elites)) break
}
say("@best", removeConfigurationsMetaData(elites[1, ]))
