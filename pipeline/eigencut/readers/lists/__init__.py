"""Line formats whose fields have fixed meanings, such as a node and then its neighbours."""
