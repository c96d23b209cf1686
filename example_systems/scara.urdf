<?xml version="1.0" encoding="utf-8"?>
<!-- A SCARA arm: two horizontal links, a vertical quill, and a gripper whose fingers are coupled.
     scara.py extends it. -->
<robot name="scara">
  <link name="pedestal"/>
  <link name="upper_arm">
    <inertial>
      <origin xyz="0.14 0 0"/>
      <mass value="4.2"/>
      <inertia ixx="0.008" ixy="0" ixz="0" iyy="0.046" iyz="0" izz="0.049"/>
    </inertial>
  </link>
  <link name="forearm">
    <inertial>
      <origin xyz="0.11 0 0.03" rpy="0 -0.2 0"/>
      <mass value="3.1"/>
      <inertia ixx="0.009" ixy="0" ixz="0" iyy="0.027" iyz="0" izz="0.023"/>
    </inertial>
  </link>
  <link name="spindle">
    <inertial>
      <origin xyz="0 0 0.12"/>
      <mass value="0.9"/>
      <inertia ixx="0.007" ixy="0" ixz="0" iyy="0.007" iyz="0" izz="0.0001"/>
    </inertial>
  </link>
  <link name="palm">
    <inertial>
      <mass value="0.35"/>
      <inertia ixx="0.0003" ixy="0" ixz="0" iyy="0.0001" iyz="0" izz="0.0003"/>
    </inertial>
  </link>
  <link name="left_finger">
    <inertial>
      <origin xyz="0 0 -0.02"/>
      <mass value="0.04"/>
      <inertia ixx="8e-6" ixy="0" ixz="0" iyy="8e-6" iyz="0" izz="1e-6"/>
    </inertial>
  </link>
  <link name="right_finger">
    <inertial>
      <origin xyz="0 0 -0.02"/>
      <mass value="0.04"/>
      <inertia ixx="8e-6" ixy="0" ixz="0" iyy="8e-6" iyz="0" izz="1e-6"/>
    </inertial>
  </link>

  <joint name="shoulder" type="continuous">
    <parent link="pedestal"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0.4"/>
    <axis xyz="0 0 1"/>
    <dynamics damping="0.8"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper_arm"/>
    <child link="forearm"/>
    <origin xyz="0.325 0 0.05"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.5" upper="2.5" effort="40" velocity="10"/>
    <dynamics damping="0.4"/>
  </joint>
  <joint name="quill" type="prismatic">
    <parent link="forearm"/>
    <child link="spindle"/>
    <origin xyz="0.275 0 -0.12"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.2" upper="0" effort="150" velocity="1.1"/>
    <dynamics damping="6"/>
  </joint>
  <joint name="flange" type="fixed">
    <parent link="spindle"/>
    <child link="palm"/>
    <origin xyz="0 0 -0.03"/>
  </joint>
  <joint name="grip" type="prismatic">
    <parent link="palm"/>
    <child link="left_finger"/>
    <origin xyz="0 0.01 -0.02"/>
    <axis xyz="0 1 0"/>
    <limit lower="0" upper="0.03" effort="40" velocity="0.2"/>
    <dynamics damping="2"/>
  </joint>
  <joint name="grip_follower" type="prismatic">
    <parent link="palm"/>
    <child link="right_finger"/>
    <origin xyz="0 -0.01 -0.02"/>
    <axis xyz="0 1 0"/>
    <limit lower="-0.03" upper="0" effort="40" velocity="0.2"/>
    <mimic joint="grip" multiplier="-1"/>
  </joint>
</robot>
