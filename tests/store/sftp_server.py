"""An SFTP server on loopback that serves one folder to one login."""

import functools
import os
import socket
import threading
from contextlib import suppress

import paramiko

USER, PASSWORD = "ada", "open-sesame"


def reported(method):
    @functools.wraps(method)
    def call(*arguments):
        try:
            result = method(*arguments)
        except NotADirectoryError:  # As OpenSSH answers.
            return paramiko.SFTP_NO_SUCH_FILE
        except OSError as error:
            return paramiko.SFTPServer.convert_errno(error.errno)
        return paramiko.SFTP_OK if result is None else result

    return call


class Login(paramiko.ServerInterface):
    def __init__(self, server):
        self.server = server

    def check_auth_password(self, user, password):
        self.server.logins.append((user, password))
        is_known = (user, password) == self.server.login
        return paramiko.AUTH_SUCCESSFUL if is_known else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, number):
        return paramiko.OPEN_SUCCEEDED


class Handle(paramiko.SFTPHandle):
    def write(self, offset, data):
        return paramiko.SFTP_FAILURE if b"disk full" in data else super().write(offset, data)

    def stat(self):
        return paramiko.SFTPAttributes.from_stat(os.fstat(self.readfile.fileno()))


class Folder(paramiko.SFTPServerInterface):
    def __init__(self, login, server):
        self.server = server

    def local(self, path):
        self.server.before(path)
        return self.server.root / path.lstrip("/")

    @reported
    def list_folder(self, path):
        inside = self.local(path).iterdir()
        return [paramiko.SFTPAttributes.from_stat(each.lstat(), each.name) for each in inside]

    @reported
    def stat(self, path):
        return paramiko.SFTPAttributes.from_stat(self.local(path).stat())

    @reported
    def lstat(self, path):
        return paramiko.SFTPAttributes.from_stat(self.local(path).lstat())

    @reported
    def open(self, path, flags, attributes):
        handle = Handle()
        handle.readfile = handle.writefile = self.local(path).open("wb" if flags else "rb")
        return handle

    @reported
    def remove(self, path):
        self.local(path).unlink()

    @reported
    def posix_rename(self, source, target):
        os.replace(self.local(source), self.local(target))

    @reported
    def mkdir(self, path, attributes):
        self.local(path).mkdir()

    @reported
    def rmdir(self, path):
        self.local(path).rmdir()


class SftpServer:
    def __init__(self, root):
        self.root, self.keys, self.connections = root, [paramiko.ECDSAKey.generate()], []
        self.login, self.logins = (USER, PASSWORD), []  # the right one, and all that were tried
        self.before = lambda path: None  # called with the path of each request
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.url = f"sftp://{USER}:{PASSWORD}@127.0.0.1:{self.port}"
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with suppress(OSError):
            while True:
                connection = paramiko.Transport(self.listener.accept()[0])
                connection.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for key in self.keys:
                    connection.add_server_key(key)
                connection.set_subsystem_handler("sftp", paramiko.SFTPServer, Folder, self)
                self.connections.append(connection)
                connection.start_server(threading.Event(), Login(self))

    def hang_up(self):
        while self.connections:
            self.connections.pop().close()

    def close(self):
        with suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        self.hang_up()
