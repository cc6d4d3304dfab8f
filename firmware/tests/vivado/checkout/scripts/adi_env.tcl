# This folder has the layout and the names of analogdevicesinc/hdl, and none of its code. The designs
# keep only the cells and pins round the sample paths.
