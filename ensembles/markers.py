"""What an experiment can say of one of its parameters."""

# Marks a parameter that plays no part in the noise's seed: a length, an accuracy, what is recorded.
OFF_STREAM = "off stream"
# Marks a parameter that names a field. The run gets it from `Run.input_field`.
INPUT_FIELD = "input field"
# Marks a parameter whose default of None means that there is none.
OPTIONAL = "optional"
