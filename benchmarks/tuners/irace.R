# Runs irace, which asks for each step's runs on its standard output and reads the answers from its input.
# usage: Rscript irace.R INSTANCES KEY=VALUE...      The instances are numbers with commas between them.
library(irace)
given <- commandArgs(trailingOnly = TRUE)
answers <- file("stdin", "r")

say <- function(words, configuration = list()) {
    values <- Filter(Negate(is.na), as.list(configuration))
    cat("\n", words, paste0(names(values), "=", values, recycle0 = TRUE), "\n")
    flush(stdout())
}

ask <- function(experiments, ...) {
    bounds <- sapply(experiments, function(each) if (is.null(each$bound) || is.na(each$bound)) 0 else each$bound)
    Map(function(each, bound) say(c("@run", each[[grep("^id.configuration$", names(each))]], each$instance,
                                    each$seed, bound), each$configuration), experiments, bounds)
    say("@step")
    lapply(strsplit(readLines(answers, length(experiments)), " "),
           function(answer) list(cost = as.numeric(answer[1]), time = as.numeric(answer[2])))
}

scenario <- list(targetRunner = function(experiment, scenario) NULL, targetRunnerParallel = ask,
                 instances = as.numeric(strsplit(given[1], ",")[[1]]), configurationsFile = "default.txt", logFile = "")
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
