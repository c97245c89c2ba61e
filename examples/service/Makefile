# One coupled cycle as a workflow, with make as the workflow manager. Each recipe is one task, which could as
# well be a job of Cylc, ecFlow or Slurm. In a copy of this folder:
#
#     coupledda serve --root . &
#     make -j -k DATE=2020-03-01
#
# From elsewhere under the root, set COUPLEDDA_ROOT.

DATE ?= 2020-03-01
PYTHON ?= python
COUPLEDDA ?= coupledda
COMPONENTS = atmosphere ocean
ID = $$(cat $(DATE)/id)

.DELETE_ON_ERROR:
.SECONDARY:

# Last, the whole cycle: its summary and report are written.
cycle: $(COMPONENTS:%=$(DATE)/%.analysed)
	$(COUPLEDDA) wait $(ID)

# First, the cycle is posted. No background exists yet.
$(DATE)/id:
	mkdir -p $(DATE)
	cp config.yaml $(DATE)/
	$(COUPLEDDA) submit $(DATE)/config.yaml --set window.begin=$(DATE)T00:00Z --deadline 20min > $@

# Each forecast ends by saying so. It knows nothing of the other component.
$(DATE)/%.ready: $(DATE)/id
	$(PYTHON) forecast.py $* $(DATE)
	$(COUPLEDDA) ready $(ID) $*
	touch $@

# A component's next forecast would follow this task. The file names the folder to restart from.
$(DATE)/%.analysed: $(DATE)/%.ready
	$(COUPLEDDA) wait $(ID) --component $* > $@
