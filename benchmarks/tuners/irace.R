# Runs irace, which asks for each run on its standard output and reads the answer from its input.
# usage: Rscript irace.R INSTANCES KEY=VALUE...      The instances are numbers with commas between them.
library(irace)
given <- commandArgs(trailingOnly = TRUE)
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

scenario <- list(targetRunner = ask, instances = as.numeric(strsplit(given[1], ",")[[1]]),
                 configurationsFile = "default.txt", logFile = "")
for (pair in strsplit(given[-1], "=")) scenario[[pair[1]]] <- type.convert(pair[2], as.is = TRUE)
parameters <- readParameters("space.txt")
race <- function(scenario) {
    if (packageVersion("irace") < "4") irace(scenario, parameters) else irace(c(scenario, list(parameters = parameters)))
}

# irace refuses a budget that is too small for its own number of iterations, so that is lowered until it fits.
for (iterations in c(0, 8:1)) {
    elites <- tryCatch(race(c(scenario, nbIterations = iterations)), error = function(error) {
        if (grepl("Insufficient budget", conditionMessage(error))) NULL else stop(error)
    })
    if (!is.null(elites)) break
}
say("@best", removeConfigurationsMetaData(elites[1, ]))
