// Wine 8 refuses the call with which os.RemoveAll deletes a file, and with a
// status that Go does not expect, so no test could remove its directory.
// test-platforms.sh overlays this file on internal/syscall/windows, to choose
// the older call that Go uses on file systems without the new one.

package windows

func init() { TestDeleteatFallback = true }
