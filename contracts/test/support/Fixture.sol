// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {
    Activation,
    Change,
    ChangeKind,
    Consent,
    Deposit,
    Held,
    IRegistry,
    Settings,
    Status
} from "../../src/IRegistry.sol";
import {Token} from "../../src/Token.sol";
import {MockAdapter, MockDebtAdapter} from "./Mocks.sol";
import {vm} from "./Vm.sol";

/// @notice A deployed registry and its parties. Consents are hashed here by EIP-712's text, not by the contract's code.
abstract contract Fixture {
    uint32 internal constant T3 = 30 days;
    uint32 internal constant T_OP = 1 days;
    uint64 internal constant LEAST = 3 * 500 + 660 + 1000;
    address internal constant GOVERNOR = address(0x6000);
    address internal constant OPERATOR = address(0x7000);
    address internal constant STRANGER = address(0x8000);
    bytes internal constant P2WPKH = hex"00140102030405060708090a0b0c0d0e0f1011121314";
    string private constant DEPOSIT =
        "Deposit(bytes32 txid,uint32 vout,uint64 amount,bytes resolveChallenge,bytes resolveRebalance)";

    // Small numbers that are the x of a point on the curve; 5 is not.
    bytes32 internal constant D = bytes32(uint256(1));
    bytes32 internal constant TO = bytes32(uint256(2));
    bytes32 internal constant AO = bytes32(uint256(3));
    bytes32 internal constant OTHER_AO = bytes32(uint256(4));
    bytes32 internal constant NO_KEY = bytes32(uint256(5));

    IRegistry internal registry;
    Token internal token;
    address internal alice;
    address internal bob;
    mapping(address => uint256) internal keys;
    uint256 private made;

    function deploy() internal {
        vm.warp(1_800_000_000);
        Settings memory settings = Settings(address(0), 0, GOVERNOR, OPERATOR, T3, T_OP);
        registry = IRegistry(vm.deployCode("RegistryProxy.sol", abi.encode(settings)));
        token = Token(registry.settings().token);
        (alice, bob) = (vm.addr(0xa11ce), vm.addr(0xb0b));
        (keys[alice], keys[bob]) = (0xa11ce, 0xb0b);
    }

    function time() internal view returns (uint40) {
        return uint40(vm.getBlockTimestamp());
    }

    function instance(address account) internal view returns (bytes memory) {
        return instance(account, 144, abi.encodePacked(D, TO, uint8(1), AO), P2WPKH);
    }

    function instance(address account, uint16 blocks, bytes memory parties, bytes memory script)
        internal
        view
        returns (bytes memory)
    {
        bytes memory head = abi.encodePacked(uint8(1), uint64(block.chainid), registry, account);
        return abi.encodePacked(head, blocks, blocks, uint32(500), parties, uint8(script.length), script);
    }

    function coin(uint64 amount) internal returns (Deposit memory deposit) {
        deposit.txid = keccak256(abi.encode(++made));
        deposit.vout = uint32(made % 3);
        deposit.amount = amount;
        deposit.resolveChallenge = [deposit.txid, bytes32(made)];
    }

    function idOf(Deposit memory deposit) internal pure returns (bytes32) {
        return sha256(abi.encodePacked(deposit.txid, deposit.vout));
    }

    function hashOf(Deposit memory deposit) internal pure returns (bytes32) {
        bytes32 first = keccak256(abi.encode(deposit.resolveChallenge));
        bytes32 second = keccak256(abi.encode(deposit.resolveRebalance));
        return
            keccak256(abi.encode(keccak256(bytes(DEPOSIT)), deposit.txid, deposit.vout, deposit.amount, first, second));
    }

    function digestOf(string memory opening, bytes memory fields) private view returns (bytes32) {
        bytes32 kind = keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");
        bytes32 domain =
            keccak256(abi.encode(kind, keccak256("Bitcoin Smart Accounts"), keccak256("1"), block.chainid, registry));
        kind = keccak256(abi.encodePacked(opening, "uint32 birthHeight,uint40 deadline)", DEPOSIT));
        return keccak256(
            abi.encodePacked(hex"1901", domain, keccak256(bytes.concat(kind, fields, abi.encode(7, time() + 600))))
        );
    }

    function registrationDigest(address account, bytes memory tweakData, bytes32[] memory covered)
        internal
        view
        returns (bytes32)
    {
        return digestOf(
            "Registration(address account,bytes instance,Deposit[] deposits,",
            abi.encode(account, keccak256(tweakData), keccak256(abi.encodePacked(covered)))
        );
    }

    function remainderDigest(address account, bytes32 parent, Deposit memory deposit) internal view returns (bytes32) {
        bytes32 blank = keccak256(new bytes(64));
        return digestOf(
            "Remainder(address account,bytes instance,bytes32 parent,Deposit deposit,bytes challenge,bytes rebalance,",
            abi.encode(account, keccak256(instance(account)), parent, hashOf(deposit), blank, blank)
        );
    }

    function signed(address signer, bytes32 digest) internal view returns (Consent memory) {
        (uint8 v, bytes32 r, bytes32 s) = vm.sign(keys[signer], digest);
        return Consent(7, time() + 600, abi.encodePacked(r, s, v));
    }

    /// @dev The call that registers one deposit with the account's consent.
    function registration(address account, bytes memory tweakData, Deposit memory deposit)
        internal
        view
        returns (bytes memory)
    {
        return registration(
            tweakData, signed(account, registrationDigest(account, tweakData, one(hashOf(deposit)))), deposit
        );
    }

    function registration(bytes memory tweakData, Consent memory consent, Deposit memory deposit)
        internal
        pure
        returns (bytes memory)
    {
        Deposit[] memory deposits = new Deposit[](1);
        deposits[0] = deposit;
        return abi.encodeCall(IRegistry.register, (tweakData, consent, one(hashOf(deposit)), 0, deposits));
    }

    function remainder(address account, bytes32 parent, Deposit memory deposit) internal view returns (bytes memory) {
        Held memory held;
        Consent memory consent = signed(account, remainderDigest(account, parent, deposit));
        return abi.encodeCall(IRegistry.registerRemainder, (parent, consent, deposit, held));
    }

    function activation(bytes32 id) internal pure returns (bytes memory) {
        Activation[] memory activations = new Activation[](1);
        activations[0].id = id;
        return abi.encodeCall(IRegistry.activate, (activations));
    }

    function attempt(address sender, bytes memory call) internal returns (bool done, bytes memory answer) {
        vm.prank(sender, sender);
        return address(registry).call(call);
    }

    function send(address sender, bytes memory call) internal returns (bytes memory) {
        (bool done, bytes memory answer) = attempt(sender, call);
        if (done) return answer;
        assembly {
            revert(add(answer, 32), mload(answer))
        }
    }

    function refused(address sender, bytes memory call, bytes4 why) internal returns (bytes memory) {
        (bool done, bytes memory answer) = attempt(sender, call);
        require(!done, "the call was not refused");
        vm.assertEq(bytes32(bytes4(answer)), bytes32(why));
        return answer;
    }

    function pending(address account, uint64 amount) internal returns (bytes32) {
        Deposit memory deposit = coin(amount);
        send(OPERATOR, registration(account, instance(account), deposit));
        return idOf(deposit);
    }

    function active(address account, uint64 amount) internal returns (bytes32 id) {
        id = pending(account, amount);
        send(OPERATOR, activation(id));
    }

    function spend(address account, uint256 amount) internal {
        vm.prank(account);
        token.transfer(STRANGER, amount);
    }

    function newAdapter() internal returns (MockAdapter) {
        return MockAdapter(vm.deployCode("Mocks.sol:MockAdapter", abi.encode(token, ++made)));
    }

    function listedAdapter() internal returns (MockAdapter adapter) {
        adapter = newAdapter();
        send(GOVERNOR, abi.encodeCall(IRegistry.addAdapter, (address(adapter))));
    }

    function newDebtAdapter() internal returns (MockDebtAdapter) {
        return MockDebtAdapter(vm.deployCode("Mocks.sol:MockDebtAdapter", abi.encode(token, ++made)));
    }

    /// @dev Redeems, and gives what the journal tells the TO to pay; 0 if it was refused.
    function paidFor(address holder, bytes memory call) internal returns (uint64 paid) {
        vm.recordLogs();
        (bool done,) = attempt(holder, call);
        if (done) {
            (,, paid,) = abi.decode(abi.decode(vm.getRecordedLogs()[0].data, (bytes)), (uint48, address, uint64, bytes));
        }
    }

    function sorted(bytes32[] memory ids) internal pure returns (bytes32[] memory) {
        for (uint256 i = 1; i < ids.length; i++) {
            for (uint256 j = i; j > 0 && ids[j] < ids[j - 1]; j--) {
                (ids[j], ids[j - 1]) = (ids[j - 1], ids[j]);
            }
        }
        return ids;
    }

    function executing(uint32 id) internal pure returns (bytes memory) {
        return abi.encodeCall(IRegistry.execute, (id));
    }

    function queueing(ChangeKind kind, address outgoing, address incoming, uint32 t3)
        internal
        pure
        returns (bytes memory)
    {
        return abi.encodeCall(IRegistry.queue, (Change(kind, outgoing, incoming, t3)));
    }

    function rebalancing(address account) internal pure returns (bytes memory) {
        return abi.encodeCall(IRegistry.rebalance, (account));
    }

    function orderOf(address account) internal view returns (bytes32[] memory order) {
        (, order) = registry.accountOf(account);
    }

    function assertStatus(bytes32 id, Status status) internal view {
        vm.assertEq(uint8(registry.statusOf(id)), uint8(status));
    }

    function one(bytes32 id) internal pure returns (bytes32[] memory ids) {
        ids = new bytes32[](1);
        ids[0] = id;
    }

    function two(bytes32 first, bytes32 second) internal pure returns (bytes32[] memory ids) {
        ids = new bytes32[](2);
        (ids[0], ids[1]) = (first, second);
    }
}
